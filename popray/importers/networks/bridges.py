"""Links added so that separate parts of a network reach one another."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from popray.cdn.model.instance import Latency
from popray.common.arrays import Floats, Ints
from popray.common.geography import great_circle_km, nearest
from popray.importers.imported import Account
from popray.importers.networks.network import MS_PER_KM, as_links
from popray.io.limits import require_at_most
from popray.io.text.names import quoted, short_list

MAX_PARTS = 2_000
ASSUMED_LINK_MS = 10.0  # where nothing in the file says how long any link is

Bridge = tuple[int, int, float]


def parts_of(nodes: int, source: Ints, target: Ints) -> Ints:
    graph = coo_array((np.ones(len(source)), (source, target)), shape=(nodes, nodes))
    return connected_components(graph, directed=False)[1]


def bridged(links: Latency, names: list[str], points: Floats, path: Path, account: Account) -> Latency:
    """Parts with coordinates are joined where they are nearest, and others from hub to hub."""
    part = parts_of(len(names), links.source, links.target)
    parts = int(part.max()) + 1
    account.read |= {"parts": parts, "bridges": []}
    if parts == 1:
        return links
    require_at_most(parts, MAX_PARTS, "separate parts", path, "Add the links that join them.")
    bridges = list(_by_distance(part, points))
    bridges += _by_hubs(links, part, points, max([*links.rtt_ms, *(ms for *_, ms in bridges)], default=0))
    account.read["bridges"] = [
        {"source": names[source], "target": names[target], "rtt_ms": round(ms, 6)}
        for source, target, ms in bridges
    ]
    account.assumed["bridges"] = (
        f"the network is in {parts:,} separate parts, so links were added: "
        + short_list(
            [
                f"{quoted(names[source])} to {quoted(names[target])} ({ms:,.1f} ms)"
                for source, target, ms in bridges
            ]
        )
    )
    sources, targets, times = zip(*bridges, strict=True)
    return as_links(
        np.append(links.source, sources), np.append(links.target, targets), np.append(links.rtt_ms, times)
    )


def _by_distance(part: Ints, points: Floats) -> Iterator[Bridge]:
    """Prim's algorithm over the parts, which adds the least length in all."""
    outside = np.flatnonzero(~np.isnan(points[:, 0]))
    if not len(outside):
        return
    km, closest = np.full(len(part), np.inf), np.zeros(len(part), np.int64)
    node = outside[0]
    while True:
        joined, outside = outside[part[outside] == part[node]], outside[part[outside] != part[node]]
        if not len(outside):
            return
        near = joined[nearest(points[joined], points[outside], 1)[:, 0]]
        distance = great_circle_km(points[near], points[outside])
        nearer = distance < km[outside]
        km[outside[nearer]], closest[outside[nearer]] = distance[nearer], near[nearer]
        node = outside[km[outside].argmin()]
        yield int(closest[node]), int(node), float(km[node]) * MS_PER_KM


def _by_hubs(links: Latency, part: Ints, points: Floats, longest_ms: float) -> list[Bridge]:
    """At the longest round trip of any link, so that no plan comes to rely on a bridge that is made up."""
    degree = np.bincount(np.concatenate((links.source, links.target)), minlength=len(part))
    order = np.argsort(-degree, kind="stable")
    hubs = order[np.unique(part[order], return_index=True)[1]]
    is_located = np.bincount(part, ~np.isnan(points[:, 0])) > 0
    main = np.lexsort((-np.bincount(part), ~is_located))[0]
    ms = float(longest_ms) or ASSUMED_LINK_MS
    return [(int(hubs[main]), int(hubs[other]), ms) for other in np.flatnonzero(~is_located) if other != main]
