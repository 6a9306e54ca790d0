"""A matrix or a long table of measured round trips, as a network."""

import os
from collections import Counter
from pathlib import Path

import numpy as np

from popray.cdn.checker.pairs import find
from popray.common.arrays import Floats, Longs
from popray.errors import InputError
from popray.importers.imported import Account
from popray.importers.networks.bridges import bridged
from popray.importers.networks.long_tables import is_triples, read_long_table, read_triples
from popray.importers.networks.matrices import read_matrix
from popray.importers.networks.measurements import Measurements
from popray.importers.networks.network import Network, as_links
from popray.importers.networks.units import LONGEST_MS, MS_IN, require_unit, unit_in
from popray.io.tables.grids import read_grid
from popray.io.text.names import quoted_list
from popray.io.text.streams import is_parquet

_LIKELY_MS = (1, 5_000)  # for the median round trip of a network


def read_latency(path: str | os.PathLike[str], unit: str | None = None, column: str | None = None) -> Network:
    """`unit` is that of the values, and `column` the header of a long table's round trips."""
    require_unit(unit)
    path, account = Path(path), Account()
    found = _measurements(path, column, account)
    is_own = found.source == found.target
    measured = np.isfinite(found.value) & ((found.value > 0) | (is_own & (found.value == 0)))
    if not (measured & ~is_own).any():
        raise InputError(
            f"{path} has no round trip above 0 between two places. Check that it is the right file."
        )
    unit = unit or unit_in(found.header) or _usual_unit(path, found.value[measured & ~is_own], account)
    in_time = found.value <= LONGEST_MS / MS_IN[unit]
    account.skip(np.count_nonzero(~measured & ~is_own), "values that are empty, 0 or negative (not measured)")
    account.skip(np.count_nonzero(measured & ~in_time), "values of over a minute (not measured)")
    kept = measured & in_time
    if not (kept & ~is_own).any():
        raise InputError(f"{path}: read in {unit}, every round trip is over a minute. Check --unit.")

    is_linked = np.zeros(len(found.names), bool)
    is_linked[found.source[kept & ~is_own]] = is_linked[found.target[kept & ~is_own]] = True
    names = [name for name, linked in zip(found.names, is_linked, strict=True) if linked]
    if lonely := [name for name, linked in zip(found.names, is_linked, strict=True) if not linked]:
        account.skip(len(lonely), "nodes with no measurement")
        account.assumed["left out"] = f"nothing was measured to or from {quoted_list(lonely)}"
    kept &= is_linked[found.source]
    node = np.cumsum(is_linked) - 1
    pairs = node[found.source[kept]] * len(names) + node[found.target[kept]]
    pairs, rtt = _medians(pairs, found.value[kept] * MS_IN[unit], account)

    account.read |= {"file": str(path), "layout": found.layout, "unit": unit, "nodes": len(names)}
    _describe(names, pairs, rtt, account)
    source, target = np.divmod(pairs[rtt > 0], len(names))
    nowhere = np.full(len(names), np.nan)
    links = bridged(
        as_links(source, target, rtt[rtt > 0]), names, np.full((len(names), 3), np.nan), path, account
    )
    return Network(str(path), names, nowhere, nowhere, np.zeros(len(names), bool), links, account)


def _measurements(path: Path, column: str | None, account: Account) -> Measurements:
    if found := read_long_table(path, column, account):
        return found
    if column is not None or is_parquet(path):
        raise InputError(
            f"{path} has no columns called source and target. A Parquet file, and one read with "
            "--rtt-column, must be a long table that has them."
        )
    grid = read_grid(path)
    if is_triples(grid):
        return read_triples(grid, account)
    if len(grid.rows) < 2:
        raise InputError(
            f"{path} has fewer than two rows. Give a matrix, or a table of source, target, rtt_ms."
        )
    return read_matrix(grid)


def _usual_unit(path: Path, values: Floats, account: Account) -> str:
    median = float(np.quantile(values, 0.5, method="lower"))
    if not _LIKELY_MS[0] <= median <= _LIKELY_MS[1]:
        word, flag = ("seconds", "s") if median < _LIKELY_MS[0] else ("microseconds", "us")
        raise InputError(
            f"{path} names no unit, and its median round trip of {median:,g} looks like {word}. "
            f"Say which: --unit {flag}, or --unit ms (unit= in Python)."
        )
    account.assumed["unit"] = "the values are round trips in ms (--unit)"
    return "ms"


def _medians(pairs: Longs, values: Floats, account: Account) -> tuple[Longs, Floats]:
    order = np.lexsort((values, pairs))
    pairs, starts, counts = np.unique(pairs[order], return_index=True, return_counts=True)
    if repeated := np.count_nonzero(counts > 1):
        account.assumed["repeats"] = (
            f"the median, in every period, where a pair has several rows ({repeated:,})"
        )
    return pairs, (values[order[starts + (counts - 1) // 2]] + values[order[starts + counts // 2]]) / 2


def _describe(names: list[str], pairs: Longs, rtt: Floats, account: Account) -> None:
    source, target = np.divmod(pairs, len(names))
    mirror, apart = find(pairs, target * len(names) + source), source != target
    one_way, both_ways = np.count_nonzero(apart & (mirror < 0)), apart & (mirror >= 0)
    unmeasured = len(names) * (len(names) - 1) // 2 - one_way - np.count_nonzero(both_ways) // 2
    account.read |= {
        "round_trips": int(np.count_nonzero(apart)),
        "median_ms": float(np.median(rtt[apart])),
        "asymmetric_pairs": int(np.count_nonzero(both_ways & (rtt != rtt[mirror]))) // 2,
    }
    if one_way:
        account.assumed["one direction"] = f"a pair measured one way only is the same both ways ({one_way:,})"
    if unmeasured:
        account.assumed["holes"] = f"a pair measured neither way takes the shortest path ({unmeasured:,})"
    if own := np.count_nonzero(~apart & (rtt > 0)):
        account.assumed["diagonal"] = (
            f"a node's value to itself is its round trip to its own clients ({own:,})"
        )
    spellings = Counter(name.casefold() for name in names)
    if alike := [name for name in names if spellings[name.casefold()] > 1]:
        account.assumed["names"] = (
            f"names that differ only in case are different places: {quoted_list(alike)}"
        )
