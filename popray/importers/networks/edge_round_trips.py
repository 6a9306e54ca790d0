"""The round trip of each edge of a topology, from the best information that the file has about it."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from popray.cdn.model.instance import MS_PER_KM
from popray.common.arrays import Floats, Ints
from popray.common.geography import great_circle_km
from popray.errors import InputError
from popray.importers.imported import ImportSummary
from popray.importers.networks.bridges import ASSUMED_LINK_MS
from popray.importers.networks.graph_files import Attributes, first_attribute
from popray.importers.networks.units import MAX_RTT_MS, unit_in_header
from popray.io.instance.latency_checks import component_labels
from popray.io.tables.headers import normalise_header
from popray.io.text.names import quoted, quoted_list, suggestion
from popray.io.text.units import MS_PER_UNIT, TIME_UNITS

# Edge attributes that hold a time, with the factor that gives a round trip: 2 for a one-way delay.
_TIME_WORDS = {"rtt": 1, "delay": 2, "latency": 2, "linkdelay": 2, "propagationdelay": 2}
_TIME_ATTRIBUTES = {word + unit: factor for word, factor in _TIME_WORDS.items() for unit in (*TIME_UNITS, "")}
_KM_ATTRIBUTES = ("lengthkm", "distancekm", "distkm", "km")
# Their unit is uncertain, so coordinates take precedence.
_DISTANCE_ATTRIBUTES = ("length", "distance", "dist")
_SAME_PLACE_KM = 1.0


class Edges(NamedTuple):
    source: Ints
    target: Ints
    attributes: list[Attributes]


def as_number(value: object) -> float:
    try:
        return float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def numbers_of(items: list[Attributes], *keys: str) -> Floats:
    """Each node's or edge's first attribute of these, or NaN."""
    return np.array([as_number(first_attribute(item, *keys)) for item in items])


def stated_lengths(edges: Edges) -> Floats:
    """Each edge's own length, in whatever unit, or NaN."""
    return numbers_of(edges.attributes, *_KM_ATTRIBUTES, *_DISTANCE_ATTRIBUTES)


def states_round_trips(edges: Edges) -> bool:
    return any(edge.keys() & _TIME_ATTRIBUTES for edge in edges.attributes)


def edge_round_trips(
    edges: Edges,
    names: list[str],
    points: Floats,
    path: Path,
    unit: str | None,
    column: str | None,
    summary: ImportSummary,
) -> Floats:
    """Try time attributes, then lengths and coordinates, then estimates. `fill` sets only missing values."""
    rtt = np.full(len(edges.source), np.nan)

    def fill(ms: Floats, topic: str, sentence: str) -> None:
        if (missing := np.isnan(rtt) & (ms >= 0) & (ms <= MAX_RTT_MS)).any():
            rtt[missing] = ms[missing]
            summary.assumed[topic] = f"{sentence} ({missing.sum():,} of {len(rtt):,} edges)"

    present = {key: name for edge in edges.attributes for key, (name, _) in edge.items()}
    if column is not None and normalise_header(column) not in present:
        raise InputError(
            f"{path}: no edge has the attribute {quoted(column)}{suggestion(column, present.values())}. "
            "Correct --rtt-column, or leave it out."
        )
    for key, factor in (_TIME_ATTRIBUTES if column is None else {normalise_header(column): 1}).items():
        if key in present:
            own_unit = unit or unit_in_header(present[key]) or "ms"
            meaning = "the round trip" if factor == 1 else "one way, so it is doubled"
            sentence = (
                f"the attribute {quoted(present[key])} is {meaning}; a bare number is in {own_unit} (--unit)"
            )
            fill(_attribute_ms(edges, key, own_unit, names, path) * factor, present[key], sentence)

    per_km = f"{MS_PER_KM} ms of round trip for each km"
    for key in _KM_ATTRIBUTES:
        fill(numbers_of(edges.attributes, key) * MS_PER_KM, key, f"{per_km} of this attribute")
    ends = points[edges.source], points[edges.target]
    fill(great_circle_km(*ends) * MS_PER_KM, "distance", f"{per_km} of great circle")
    for key in _DISTANCE_ATTRIBUTES:
        fill(numbers_of(edges.attributes, key) * MS_PER_KM, f"attribute {key}", f"it is in km, at {per_km}")

    if np.isnan(rtt).any():
        unlocated = quoted_list([names[node] for node in np.flatnonzero(np.isnan(points[:, 0]))])
        guessed = _interpolate_points(edges, points)
        km = great_circle_km(guessed[edges.source], guessed[edges.target])
        typical = float(np.median(rtt[rtt > 0])) if (rtt > 0).any() else ASSUMED_LINK_MS
        ms = np.where(km > _SAME_PLACE_KM, km * MS_PER_KM, np.nan)
        summary.assumed["no coordinates"] = unlocated
        fill(ms, "between", "a node with no coordinates lies midway between its neighbours")
        advice = "; --rtt-column names an attribute that has it" if present and not (rtt > 0).any() else ""
        sentence = f"{typical:,.3g} ms where nothing gives a length{advice}"
        fill(np.full(len(rtt), typical), "unknown length", sentence)
    return rtt


def _attribute_ms(edges: Edges, key: str, unit: str, names: list[str], path: Path) -> Floats:
    ms = np.full(len(edges.source), np.nan)
    for index, edge in enumerate(edges.attributes):
        if key in edge:
            name, value = edge[key]
            text = str(value).strip().lower()[:99]
            number, suffix = re.findall(r"(?s)(.*?)([a-zµμ]{0,12})$", text)[0]
            factor = MS_PER_UNIT[TIME_UNITS.get(suffix, unit)]
            ms[index] = factor * as_number(number if suffix in TIME_UNITS else text)
            if not 0 <= ms[index] <= MAX_RTT_MS / 2 and text != "nan":
                ends = quoted(names[edges.source[index]]), quoted(names[edges.target[index]])
                raise InputError(
                    f"{path}: the edge from {ends[0]} to {ends[1]} has {name} {quoted(value)}. "
                    f"Make it a time from 0 to {MAX_RTT_MS // 2000} s, or check --unit."
                )
    return ms


def _interpolate_points(edges: Edges, points: Floats) -> Floats:
    """Place each node without coordinates at the mean of its neighbours, by solving a Laplacian system.

    A component in which no node has coordinates stays NaN.
    """
    known = ~np.isnan(points[:, 0])
    component = component_labels(len(points), edges.source, edges.target)
    free = np.flatnonzero(~known & (np.bincount(component, known) > 0)[component])
    if not len(free):
        return points
    graph = coo_array((np.ones(len(edges.source)), (edges.source, edges.target)), shape=(len(points),) * 2)
    rows = laplacian(((graph + graph.T) > 0).astype(np.float64)).tocsr()[free]
    means = splu(rows[:, free].tocsc()).solve(-(rows[:, np.flatnonzero(known)] @ points[known]))
    length = np.linalg.norm(means, axis=1, keepdims=True)
    guessed = points.copy()
    guessed[free] = means / np.where(length > 1e-9, length, np.nan)  # antipodes have no midpoint
    return guessed
