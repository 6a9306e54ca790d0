"""Checks that every pair of servers has exactly one round trip in every period."""

import numpy as np
import pyarrow.compute as pc

from popray.cdn.model.instance import EVERY_PERIOD, Latency
from popray.common.arrays import Flags, Ints, group_starts
from popray.io.limits import MAX_PERIODS
from popray.io.tables.columns import BAD_PERIOD
from popray.io.tables.parsed_table import ParsedTable
from popray.io.text.names import quoted


def require_coordinates(servers: ParsedTable) -> None:
    servers.source.reject_rows(
        np.isnan(servers["latitude"]) | np.isnan(servers["longitude"]),
        lambda row: (
            f"server {quoted(servers['server'][row])} lacks a latitude or longitude, and there is no latency "
            "table. Give every server both, or add a latency table with the columns source, target, rtt_ms."
        ),
    )


def build_latency(table: ParsedTable, servers: ParsedTable, horizon: int | None) -> Latency:
    """Resolve the latency table's names, drop duplicate rows, and check that the network is connected."""
    listed = Latency(
        source=table.resolve_foreign_key("source", servers, "server"),
        target=table.resolve_foreign_key("target", servers, "server"),
        rtt_ms=table["rtt_ms"],
        period=table.periods("period", horizon or MAX_PERIODS),
    )
    known = (listed.source >= 0) & (listed.target >= 0) & (listed.period != BAD_PERIOD)
    latency = _without_duplicates(listed, known & (listed.rtt_ms >= 0), table)
    names = servers["server"]
    # Skip the connectivity check if an error that is already reported could be why it fails.
    are_names_valid = servers.is_complete("server") and 0 < len(names) == pc.count_distinct(names).as_py()
    if known.all() and table.has_every_row and are_names_valid:
        _require_connected(latency, horizon or int(latency.period.max(initial=0)) + 1, table, servers)
    return latency


def _without_duplicates(latency: Latency, known: Flags, table: ParsedTable) -> Latency:
    order = np.lexsort((latency.period, latency.target, latency.source))
    keys = np.stack((latency.source, latency.target, latency.period))[:, order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    first = np.empty_like(order)  # for each row, the first row with the same source, target and period
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    rtt = latency.rtt_ms
    table.source.reject_rows(
        (rtt != rtt[first]) & known & known[first],
        lambda row: (
            f"the round trip from {quoted(table['source'][row])} to {quoted(table['target'][row])} is "
            f"{rtt[row]} here and {rtt[first[row]]} on {table.source.position(int(first[row]))}. "
            "Keep one of the two rows, or give them different periods."
        ),
    )
    keep = first == np.arange(len(first))
    return Latency(latency.source[keep], latency.target[keep], rtt[keep], latency.period[keep])


def _require_connected(latency: Latency, horizon: int, table: ParsedTable, servers: ParsedTable) -> None:
    # A row applies in both directions, so the graph is undirected.
    always = latency.period == EVERY_PERIOD
    component = component_labels(len(servers["server"]), latency.source[always], latency.target[always])
    if not component.any():
        return
    order, starts = np.argsort(latency.period), group_starts(latency.period + 1, horizon + 1)
    for period in range(horizon):
        rows_in_period = order[starts[period + 1] : starts[period + 2]]
        joined = component_labels(
            component.max() + 1,
            component[latency.source[rows_in_period]],
            component[latency.target[rows_in_period]],
        )
        if joined.any():
            _report_unreachable(
                joined[component], "" if always.all() else f" in period {period}", table, servers
            )
            return


def _report_unreachable(component: Ints, when: str, table: ParsedTable, servers: ParsedTable) -> None:
    names = servers["server"]
    in_largest = component == np.bincount(component).argmax()
    servers.source.reject_rows(
        ~in_largest,
        lambda row: (
            f"server {quoted(names[row])} cannot be reached from {quoted(names[int(in_largest.argmax())])}"
            f"{when}. Add a row to {table.source.name} that links them."
        ),
    )


def component_labels(nodes: int, source: Ints, target: Ints) -> Ints:
    """For each node, the number of its connected component. Links apply both ways."""
    # Imported here because scipy is slow to load, and an instance with coordinates does not need it.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(source)), (source, target)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1]
