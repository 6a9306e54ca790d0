"""Reading a GraphML or GML topology as a network."""

import os
from collections import Counter
from pathlib import Path

import numpy as np

from popray.common.arguments import require_choice
from popray.common.arrays import Floats
from popray.common.geography import unit_vectors
from popray.errors import InputError
from popray.importers.imported import ImportSummary
from popray.importers.networks.bridges import ASSUMED_LINK_MS, add_bridges
from popray.importers.networks.edge_round_trips import (
    Edges,
    edge_round_trips,
    numbers_of,
    stated_lengths,
    states_round_trips,
)
from popray.importers.networks.graph_files import Attributes, attributes, first_attribute, read_graph
from popray.importers.networks.network import ImportedNetwork, as_links
from popray.io.input_errors import warn
from popray.io.limits import MAX_SERVERS, require_at_most
from popray.io.text.name_lookup import composed
from popray.io.text.names import quoted_list
from popray.io.text.units import MS_PER_UNIT

# One node out of range, or this share of them, may be typos. More mean that the coordinates are not degrees.
_MAX_SHARE_OUT_OF_RANGE = 0.1


def read_topology(
    path: str | os.PathLike[str], unit: str | None = None, column: str | None = None
) -> ImportedNetwork:
    """`column` names the edge attribute that holds a round trip. `unit` applies to all times on edges."""
    require_choice("unit", unit, (None, *MS_PER_UNIT))
    path, summary = Path(path), ImportSummary()
    graph, format = read_graph(path)
    require_at_most(len(graph), MAX_SERVERS, "nodes", path, "Import a part of the network.")
    nodes = [attributes(data, graph.graph.get("node_default")) for _, data in graph.nodes(data=True)]
    names = _unique_names([_printable(node) for node in graph], nodes, summary)
    is_junction = numbers_of(nodes, "hyperedge") == 1
    if is_junction.all():
        raise InputError(f"{path}: every node is a hyperedge, so none can be a server. Unmark some.")
    if is_junction.any():
        summary.assumed["junctions"] = f"a node marked hyperedge only joins links ({is_junction.sum():,})"

    number = {node: index for index, node in enumerate(graph)}
    listed = [(number[a], number[b], data) for a, b, data in graph.edges(data=True) if a != b]
    ends = np.array([edge[:2] for edge in listed], np.int32).reshape(-1, 2)
    if not graph.is_directed():
        ends.sort(axis=1)
    default = graph.graph.get("edge_default")
    edges = Edges(ends[:, 0], ends[:, 1], [attributes(data, default) for *_, data in listed])
    latitude, longitude = _coordinates(names, nodes, edges, path, column, summary)
    points = unit_vectors(latitude, longitude)
    summary.read |= {
        "file": str(path),
        "layout": f"{'a directed' if graph.is_directed() else 'an undirected'} {format} graph",
        "nodes": len(names),
        "edges": graph.number_of_edges(),
        "located_nodes": int(np.count_nonzero(~np.isnan(latitude))),
    }
    rtt = edge_round_trips(edges, names, points, path, unit, column, summary)

    order = np.argsort(rtt, kind="stable")
    kept = order[np.unique(ends[order], axis=0, return_index=True)[1]]
    summary.skip(graph.number_of_edges() - len(listed), "edges from a node to itself")
    summary.skip(len(listed) - len(kept), "parallel edges (the quickest is kept)")
    links, part = add_bridges(as_links(ends[kept, 0], ends[kept, 1], rtt[kept]), names, points, path, summary)
    if len(rtt) and (rtt == ASSUMED_LINK_MS).all() and "unknown length" in summary.assumed:
        part = np.arange(len(names), dtype=np.int32)
    return ImportedNetwork(str(path), names, latitude, longitude, is_junction, links, part, summary)


def _printable(value: object) -> str:
    """Normalise whitespace, and replace the lone surrogates that GML escapes can encode but UTF-8 cannot."""
    return composed(" ".join(str(value).encode(errors="replace").decode().replace("\0", " ").split()))


def _unique_names(ids: list[str], nodes: list[Attributes], summary: ImportSummary) -> list[str]:
    stated = (first_attribute(node, "label", "name") for node in nodes)
    labels = [_printable(label) or id or "node" for label, id in zip(stated, ids, strict=True)]
    uses = Counter(labels)
    taken, names = {label for label in labels if uses[label] == 1}, []
    for label, id in zip(labels, ids, strict=True):
        name = label
        while uses[label] > 1 and (name == label or name in taken):
            name = f"{name} ({id})"
        taken.add(name)
        names.append(name)
    if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
        summary.assumed["names"] = f"a repeated label gets its node's id: {quoted_list(renamed)}"
    return names


def _coordinates(
    names: list[str],
    nodes: list[Attributes],
    edges: Edges,
    path: Path,
    rtt_column: str | None,
    summary: ImportSummary,
) -> tuple[Floats, Floats]:
    """Latitudes and longitudes, or NaN. Some generators give those names to the axes of a plane."""
    latitude = numbers_of(nodes, "latitude", "lat")
    longitude = numbers_of(nodes, "longitude", "lon", "long", "lng")
    lengths = stated_lengths(edges)
    out_of_range = np.count_nonzero((abs(latitude) > 90) | (abs(longitude) > 180))
    if _are_distances_in_the_plane(lengths, edges, latitude, longitude):
        reason = "the edges' lengths are their distances in a plane"
    elif out_of_range > max(1, _MAX_SHARE_OUT_OF_RANGE * len(nodes)):
        reason = f"{out_of_range:,} of {len(nodes):,} nodes are out of range"
        if np.isnan(lengths).all() and not (rtt_column or states_round_trips(edges)):
            raise InputError(
                f"{path}: the coordinates are not degrees, since {reason}. Check that latitude and longitude "
                "are not swapped. If they are a plane's, give each edge a length_km or an rtt."
            )
    else:
        # Treat 0, 0 as missing: it is in the sea, and geocoders return it for an unknown place.
        usable = (abs(latitude) <= 90) & (abs(longitude) <= 180) & ((latitude != 0) | (longitude != 0))
        if wrong := [
            names[node] for node in np.flatnonzero(~usable) if nodes[node].keys() & {"latitude", "lat"}
        ]:
            summary.assumed["bad coordinates"] = (
                f"ignored, as incomplete, out of range or 0, 0: {quoted_list(wrong)}"
            )
        return np.where(usable, latitude, np.nan), np.where(usable, longitude, np.nan)
    warn(f"{path}: the coordinates are ignored as not being degrees, since {reason}.")
    return np.full(len(nodes), np.nan), np.full(len(nodes), np.nan)


def _are_distances_in_the_plane(lengths: Floats, edges: Edges, y: Floats, x: Floats) -> bool:
    planar = np.hypot(x[edges.source] - x[edges.target], y[edges.source] - y[edges.target])
    known = (lengths > 0) & (planar > 0)
    return bool(known.any() and np.mean(np.isclose(lengths[known], planar[known], rtol=0.02)) >= 0.9)
