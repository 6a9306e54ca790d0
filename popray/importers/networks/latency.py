"""Reading a matrix or a long table of measured round trips as a network."""

import os
from collections import Counter
from pathlib import Path

import numpy as np

from popray.cdn.checker.pairs import find
from popray.common.arguments import require_choice
from popray.common.arrays import Floats, Longs
from popray.errors import InputError
from popray.importers.imported import ImportSummary
from popray.importers.networks.bridges import add_bridges
from popray.importers.networks.long_tables import is_triples, read_long_table, read_triples
from popray.importers.networks.matrices import read_matrix
from popray.importers.networks.network import ImportedNetwork, Measurements, as_links
from popray.importers.networks.units import MAX_RTT_MS
from popray.io.tables.grids import read_grid
from popray.io.text.names import quoted_list
from popray.io.text.streams import is_parquet
from popray.io.text.units import MS_PER_UNIT

_PLAUSIBLE_MEDIAN_MS = (1, 5_000)  # a median round trip outside this range suggests another unit


def read_latency(
    path: str | os.PathLike[str], unit: str | None = None, column: str | None = None
) -> ImportedNetwork:
    """`unit` is the unit of the values. `column` names a long table's column of round trips."""
    require_choice("unit", unit, (None, *MS_PER_UNIT))
    path, summary = Path(path), ImportSummary()
    data = _read_measurements(path, column, summary)
    is_diagonal = data.source == data.target
    measured = np.isfinite(data.value) & ((data.value > 0) | (is_diagonal & (data.value == 0)))
    if not len(between := data.value[measured & ~is_diagonal]):
        raise InputError(f"{path} has no round trip above 0 between two places. Check the file.")
    unit = unit or data.unit or _assume_unit(path, between, data.possible_unit, summary)
    below_timeout = data.value <= MAX_RTT_MS / MS_PER_UNIT[unit]
    summary.skip((~measured & ~is_diagonal).sum(), "values that are empty, 0 or negative (not measured)")
    summary.skip(np.count_nonzero(measured & ~below_timeout), "values of over a minute (not measured)")
    kept = measured & below_timeout
    if not (kept & ~is_diagonal).any():
        raise InputError(f"{path}: read in {unit}, every round trip is over a minute. Check --unit.")

    is_linked = np.zeros(len(data.names), bool)
    is_linked[data.source[kept & ~is_diagonal]] = is_linked[data.target[kept & ~is_diagonal]] = True
    names = [name for name, linked in zip(data.names, is_linked, strict=True) if linked]
    if isolated := [name for name, linked in zip(data.names, is_linked, strict=True) if not linked]:
        summary.skip(len(isolated), "nodes with no measurement")
        summary.assumed["left out"] = f"nothing was measured to or from {quoted_list(isolated)}"
    kept &= is_linked[data.source]
    node = np.cumsum(is_linked) - 1
    # A pair is encoded as source × nodes + target.
    pairs = node[data.source[kept]] * len(names) + node[data.target[kept]]
    pairs, rtt = _medians(pairs, data.value[kept] * MS_PER_UNIT[unit], summary)

    summary.read |= {"file": str(path), "layout": data.layout, "unit": unit, "nodes": len(names)}
    _summarise(names, pairs, rtt, summary)
    source, target = np.divmod(pairs[rtt > 0], len(names))
    points = np.full((len(names), 3), np.nan)
    links, part = add_bridges(as_links(source, target, rtt[rtt > 0]), names, points, path, summary)
    unknown, is_junction = points[:, 0], np.zeros(len(names), bool)
    return ImportedNetwork(str(path), names, unknown, unknown, is_junction, links, part, summary)


def _read_measurements(path: Path, column: str | None, summary: ImportSummary) -> Measurements:
    if found := read_long_table(path, column, summary):
        return found
    if column is not None or path.is_dir() or is_parquet(path):
        raise InputError(
            f"{path} has no columns called source and target. A Parquet file, a folder, and a file read "
            "with --rtt-column must be a long table that has them."
        )
    grid = read_grid(path)
    if is_triples(grid):
        return read_triples(grid, summary)
    if len(grid.rows) < 2:
        raise InputError(f"{path} has fewer than two rows. Give a matrix, or source, target and rtt_ms.")
    return read_matrix(grid)


def _assume_unit(path: Path, values: Floats, possible_unit: str | None, summary: ImportSummary) -> str:
    median = float(np.quantile(values, 0.5, method="lower"))
    if not _PLAUSIBLE_MEDIAN_MS[0] <= median <= _PLAUSIBLE_MEDIAN_MS[1]:
        word, flag = ("seconds", "s") if median < _PLAUSIBLE_MEDIAN_MS[0] else ("microseconds", "us")
        if flag == possible_unit:
            return flag
        raise InputError(
            f"{path} names no unit, and its median round trip of {median:,g} looks like {word}. "
            f"Say which: --unit {flag}, or --unit ms (unit= in Python)."
        )
    summary.assumed["unit"] = "the values are round trips in ms (--unit)"
    return "ms"


def _medians(pairs: Longs, values: Floats, summary: ImportSummary) -> tuple[Longs, Floats]:
    order = np.lexsort((values, pairs))
    pairs, starts, counts = np.unique(pairs[order], return_index=True, return_counts=True)
    if repeated := np.count_nonzero(counts > 1):
        summary.assumed["repeats"] = f"the median, where a pair has several rows ({repeated:,})"
    return pairs, (values[order[starts + (counts - 1) // 2]] + values[order[starts + counts // 2]]) / 2


def _summarise(names: list[str], pairs: Longs, rtt: Floats, summary: ImportSummary) -> None:
    source, target = np.divmod(pairs, len(names))
    reverse, off_diagonal = find(pairs, target * len(names) + source), source != target
    one_way, both_ways = np.count_nonzero(off_diagonal & (reverse < 0)), off_diagonal & (reverse >= 0)
    unmeasured = len(names) * (len(names) - 1) // 2 - one_way - np.count_nonzero(both_ways) // 2
    summary.read |= {
        "round_trips": int(np.count_nonzero(off_diagonal)),
        "median_ms": float(np.median(rtt[off_diagonal])),
        "asymmetric_pairs": int(np.count_nonzero(both_ways & (rtt != rtt[reverse]))) // 2,
    }
    if one_way:
        summary.assumed["one direction"] = f"a pair measured one way only is the same both ways ({one_way:,})"
    if unmeasured:
        summary.assumed["holes"] = f"a pair measured neither way takes the shortest path ({unmeasured:,})"
    if diagonal_count := np.count_nonzero(~off_diagonal & (rtt > 0)):
        summary.assumed["diagonal"] = f"the round trip from a node to its own clients ({diagonal_count:,})"
    spellings = Counter(name.casefold() for name in names)
    if alike := [name for name in names if spellings[name.casefold()] > 1]:
        summary.assumed["names"] = f"those that differ in case are different places: {quoted_list(alike)}"
