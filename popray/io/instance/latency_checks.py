"""Tests that every pair of servers has one round trip in every period."""

import numpy as np
import pyarrow.compute as pc

from popray.cdn.model.instance import EVERY_PERIOD, Latency
from popray.common.arrays import Flags, Ints, group_starts
from popray.io.limits import MOST_PERIODS
from popray.io.tables.columns import BAD_PERIOD
from popray.io.tables.parsed_table import Table
from popray.io.text.names import quoted


def require_coordinates(servers: Table) -> None:
    servers.source.refuse(
        np.isnan(servers["latitude"]) | np.isnan(servers["longitude"]),
        lambda row: (
            f"server {quoted(servers['server'][row])} lacks a latitude or longitude, and there is no latency "
            "table. Give every server both, or add a latency table with the columns source, target, rtt_ms."
        ),
    )


def link_servers(table: Table, servers: Table, horizon: int | None) -> Latency:
    listed = Latency(
        source=table.refer("source", servers, "server"),
        target=table.refer("target", servers, "server"),
        rtt_ms=table["rtt_ms"],
        period=table.periods("period", horizon or MOST_PERIODS),
    )
    known = (listed.source >= 0) & (listed.target >= 0) & (listed.period != BAD_PERIOD)
    latency = _without_repeats(listed, known & (listed.rtt_ms >= 0), table)
    names = servers["server"]
    # An island may be only the echo of a fault that is already reported.
    are_names_sound = servers.lists_every("server") and 0 < len(names) == pc.count_distinct(names).as_py()
    if known.all() and table.has_every_row and are_names_sound:
        _require_connected(latency, horizon or int(latency.period.max(initial=0)) + 1, table, servers)
    return latency


def _without_repeats(latency: Latency, known: Flags, table: Table) -> Latency:
    order = np.lexsort((latency.period, latency.target, latency.source))
    keys = np.stack((latency.source, latency.target, latency.period))[:, order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    first = np.empty_like(order)  # for each row, the earliest with its direction and period
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    rtt = latency.rtt_ms
    table.source.refuse(
        (rtt != rtt[first]) & known & known[first],
        lambda row: (
            f"the round trip from {quoted(table['source'][row])} to {quoted(table['target'][row])} is "
            f"{rtt[row]} here and {rtt[first[row]]} on {table.source.position(int(first[row]))}. "
            "Keep one of the two rows, or give them different periods."
        ),
    )
    keep = first == np.arange(len(first))
    return Latency(latency.source[keep], latency.target[keep], rtt[keep], latency.period[keep])


def _require_connected(latency: Latency, horizon: int, table: Table, servers: Table) -> None:
    # A row serves both directions, so reach does not depend on direction.
    always = latency.period == EVERY_PERIOD
    island = _islands(len(servers["server"]), latency.source[always], latency.target[always])
    if not island.any():
        return
    order, starts = np.argsort(latency.period), group_starts(latency.period + 1, horizon + 1)
    for period in range(horizon):
        now = order[starts[period + 1] : starts[period + 2]]
        joined = _islands(island.max() + 1, island[latency.source[now]], island[latency.target[now]])
        if joined.any():
            _refuse_islands(joined[island], "" if always.all() else f" in period {period}", table, servers)
            return


def _refuse_islands(island: Ints, when: str, table: Table, servers: Table) -> None:
    names = servers["server"]
    on_mainland = island == np.bincount(island).argmax()
    servers.source.refuse(
        ~on_mainland,
        lambda row: (
            f"server {quoted(names[row])} cannot be reached from {quoted(names[int(on_mainland.argmax())])}"
            f"{when}. Add a row to {table.source.name} that links them."
        ),
    )


def _islands(nodes: int, source: Ints, target: Ints) -> Ints:
    # Imported here because scipy is slow to load, and an instance with coordinates does not need it.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(source)), (source, target)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1]
