"""The latitudes and longitudes of a topology's nodes. Some generators call a plane's axes that."""

import math
from pathlib import Path

import numpy as np

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.importers.imported import ImportSummary
from popray.importers.networks.edge_round_trips import Edges, numbers_of, stated_lengths, states_round_trips
from popray.importers.networks.graph_files import Attributes
from popray.io.input_errors import warn
from popray.io.text.names import quoted_list

# One node out of range, or this share of them, may be typos. More mean that the coordinates are not degrees.
_MAX_SHARE_OUT_OF_RANGE = 0.1


def node_coordinates(
    names: list[str],
    nodes: list[Attributes],
    edges: Edges,
    path: Path,
    rtt_column: str | None,
    summary: ImportSummary,
) -> tuple[Floats, Floats]:
    """NaN for a node that has none."""
    latitude, longitude = (
        numbers_of(nodes, "latitude", "lat"),
        numbers_of(nodes, "longitude", "lon", "long", "lng"),
    )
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
        return np.where(usable, latitude, math.nan), np.where(usable, longitude, math.nan)
    warn(f"{path}: the coordinates are ignored as not being degrees, since {reason}.")
    return np.full(len(nodes), math.nan), np.full(len(nodes), math.nan)


def _are_distances_in_the_plane(lengths: Floats, edges: Edges, y: Floats, x: Floats) -> bool:
    planar = np.hypot(x[edges.source] - x[edges.target], y[edges.source] - y[edges.target])
    known = (lengths > 0) & (planar > 0)
    return bool(known.any() and np.mean(np.isclose(lengths[known], planar[known], rtol=0.02)) >= 0.9)
