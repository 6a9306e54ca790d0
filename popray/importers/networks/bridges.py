"""Bridges: links that are added to join the components of a disconnected network."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from popray.cdn.model.instance import MS_PER_KM, Latency
from popray.common.arrays import Flags, Floats, Ints
from popray.common.geography import great_circle_km, nearest
from popray.importers.imported import ImportSummary
from popray.importers.networks.network import as_links
from popray.io.instance.latency_checks import component_labels
from popray.io.limits import require_at_most
from popray.io.text.names import quoted, short_list

MAX_COMPONENTS = 2_000
ASSUMED_LINK_MS = 10.0  # used if the file gives the length of no link

Bridge = tuple[int, int, float]  # source, target, round trip in ms


def add_bridges(
    links: Latency, names: list[str], points: Floats, path: Path, summary: ImportSummary
) -> tuple[Latency, Ints]:
    """Join components with coordinates at their closest nodes, and others at their highest-degree nodes.

    The latter are guesses, so this also returns each node's part of the network without them.
    """
    component = component_labels(len(names), links.source, links.target)
    component_count = int(component.max()) + 1
    summary.read |= {"parts": component_count, "bridges": []}
    if component_count == 1:
        return links, component
    require_at_most(component_count, MAX_COMPONENTS, "separate parts", path, "Add the links that join them.")
    bridges = list(_bridges_by_distance(component, points))
    longest_ms = max([*links.rtt_ms, *(ms for *_, ms in bridges)], default=0)
    is_located = np.bincount(component, ~np.isnan(points[:, 0])) > 0
    bridges += _bridges_between_hubs(links, component, is_located, longest_ms)
    named = [(names[source], names[target], round(ms, 6)) for source, target, ms in bridges]
    summary.read["bridges"] = [dict(zip(("source", "target", "rtt_ms"), each, strict=True)) for each in named]
    added = short_list(
        [f"{quoted(source)} to {quoted(target)} ({ms:,.1f} ms)" for source, target, ms in named]
    )
    summary.assumed["bridges"] = (
        f"the network is in {component_count:,} separate parts, so links were added: {added}"
    )
    rows = np.vstack([np.column_stack([links.source, links.target, links.rtt_ms]), bridges])
    part = np.where(is_located[component], -1, component)
    return as_links(*rows.T), part


def _bridges_by_distance(component: Ints, points: Floats) -> Iterator[Bridge]:
    """Prim's algorithm over the components, which minimises the total length added."""
    outside = np.flatnonzero(~np.isnan(points[:, 0]))
    km, closest = np.full(len(component), np.inf), np.zeros(len(component), np.int64)
    node = outside[:1]
    while not (is_joined := component[outside] == component[node]).all():
        joined, outside = outside[is_joined], outside[~is_joined]
        near = joined[nearest(points[joined], points[outside], 1)[:, 0]]
        distance = great_circle_km(points[near], points[outside])
        nearer = distance < km[outside]
        km[outside[nearer]], closest[outside[nearer]] = distance[nearer], near[nearer]
        node = outside[km[outside].argmin()]
        yield int(closest[node]), int(node), float(km[node]) * MS_PER_KM


def _bridges_between_hubs(
    links: Latency, component: Ints, is_located: Flags, longest_ms: float
) -> list[Bridge]:
    """These bridges get the longest round trip of any link, so that plans avoid relying on a guess."""
    degree = np.bincount(np.concatenate((links.source, links.target)), minlength=len(component))
    order = np.argsort(-degree, kind="stable")
    hubs = order[np.unique(component[order], return_index=True)[1]]
    main = np.lexsort((-np.bincount(component), ~is_located))[0]
    ms = float(longest_ms) or ASSUMED_LINK_MS
    return [(int(hubs[main]), int(hubs[other]), ms) for other in np.flatnonzero(~is_located) if other != main]
