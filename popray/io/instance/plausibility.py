"""Input that is valid but almost certainly a mistake."""

import re

import numpy as np
import pyarrow.compute as pc

from popray.cdn.model.instance import EVERY_CONTENT, Instance, bandwidth_mb
from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.source import Source
from popray.io.text.name_lookup import normalise_names
from popray.io.text.names import quoted

_OVERLOAD_FACTOR = 3  # warn if demand exceeds this multiple of what all servers can send
_MONEY_DELAY = 0.01  # nobody pays a cent for one ms of one request
_LARGEST_FACTOR = 1e30
_NO_PART_OF_A_COST = re.compile("max_.*|(disk|spare)_mb|bandwidth_mbps|limit_ms")


def require_finite_costs(instance: Instance, where: object) -> None:
    """Costs are sums of products of up to six of these, so that larger ones could overflow."""
    for table in ("", "costs", "servers", "contents", "requests", "latency", "calendar"):
        for name, values in getattr(getattr(instance, table, instance), "__dict__", {}).items():
            is_factor = isinstance(values, float | np.ndarray) and not _NO_PART_OF_A_COST.fullmatch(name)
            for row in np.flatnonzero(values > _LARGEST_FACTOR)[:1] if is_factor else ():
                place = "the settings" if isinstance(values, float) else f"row {row + 1} of {table}"
                raise InputError(
                    f"{where}: {name} is {np.ravel(values)[row]:g} in {place}, which is too large to add up "
                    f"costs with. Make it at most {_LARGEST_FACTOR:g}; to forbid something, use a ban."
                )


def require_lateness_in_money(instance: Instance, unstated: frozenset[str], where: object) -> None:
    """The defaults of `miss` and `late_per_ms` suit a `delay` of 1. Beside a bill they would be dollars."""
    servers, costs, left_out = instance.servers, instance.costs, sorted(unstated & {"miss", "late_per_ms"})
    has_bill = servers.egress_per_gb.any() or servers.storage_per_gb_month.any()
    if (
        has_bill
        and costs.delay <= _MONEY_DELAY
        and left_out
        and (instance.requests.max_delay_ms < np.inf).any()
    ):
        raise InputError(
            f"{where}: the prices are money, but [costs] has no {left_out[-1]}, whose default of "
            f"{getattr(costs, left_out[-1]):g} for a late request would swamp the bill. State "
            f"{' and '.join(left_out)} there, as 0 if lateness costs nothing."
        )


def warn_of_lookalike_names(table: ParsedTable, column: str) -> None:
    names = table[column]
    if (normalised := normalise_names(names)).equals(names):
        return
    first = pc.index_in(normalised, normalised).to_numpy()
    table.source.warn_of_rows(
        first != np.arange(len(names)),
        lambda row: (
            f"{column} {quoted(names[row])} differs from the one on {table.source.position(int(first[row]))} "
            "only in spaces or in how an accent is stored. If they are the same, remove one."
        ),
    )


def warn_of_implausible_demand(instance: Instance, requests: Source, servers: Source) -> None:
    rows, contents = instance.requests, instance.contents
    if not rows.count.any():
        if requests.path is not None:
            warn(f"{requests} asks for nothing, so there is nothing to plan. Add rows with a count above 0.")
        return
    seconds = instance.period_seconds
    with np.errstate(over="ignore", invalid="ignore"):
        periods_left = contents.last_period[rows.content] - rows.period + 1
        due = np.minimum(contents.size_mb[rows.content], rows.max_rate_mbps * periods_left * seconds / 8)
        demand = float((rows.count * due).sum())
        supply = float(np.nansum(bandwidth_mb(instance)))
    if demand > _OVERLOAD_FACTOR * supply:
        warn(
            f"{requests}: demand is far above all bandwidth, so most will go unserved. The requests need "
            f"{demand:,.6g} MB, and in all periods together the servers can send {supply:,.6g}. Check count, "
            f"size_mb, period_seconds, and that bandwidth_mbps in {servers.name} is in megabits a second."
        )


def warn_of_uncopyable_contents(instance: Instance, contents: Source, servers: Source) -> None:
    disk, size, origin = instance.servers.disk_mb, instance.contents.size_mb, instance.contents.origin
    if np.count_nonzero(disk) < 2:
        return
    second, largest = np.argpartition(disk, -2)[-2:]
    largest_other_disk = np.where(origin == largest, disk[second], disk[largest])
    is_requested = np.bincount(instance.requests.content, minlength=len(size)) > 0
    is_requested[instance.groups.content] = False
    contents.warn_of_rows(
        is_requested & (instance.contents.max_replicas > 1) & (size > largest_other_disk * (1 + 1e-6)),
        lambda row: (
            f"content {quoted(instance.contents.name[row])} fits no disk but its origin's, so it is never "
            f"copied: it takes {size[row]:,.10g} MB and the largest other disk has "
            f"{largest_other_disk[row]:,.10g}. Check size_mb, and disk_mb in {servers.name}."
        ),
    )


def warn_of_idle_rules(instance: Instance, source: Source) -> None:
    rules, contents = instance.rules, instance.contents
    if len(contents) == 0:
        return
    first, last = contents.first_period[rules.content], contents.last_period[rules.content]
    source.warn_of_rows(
        (rules.content != EVERY_CONTENT)
        & (np.maximum(first + 1, rules.first_period) > np.minimum(last, rules.last_period)),
        lambda row: (
            f"this rule has no effect. Content {quoted(contents.name[rules.content[row]])} lives in periods "
            f"{first[row]} to {last[row]}, and rules apply only after the first of those. Check the periods."
        ),
    )
