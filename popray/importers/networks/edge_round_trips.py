"""The round trip of each edge of a topology, from the best that the file says about it."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from popray.common.arrays import Floats, Ints
from popray.common.geography import great_circle_km
from popray.errors import InputError
from popray.importers.imported import Account
from popray.importers.networks.bridges import ASSUMED_LINK_MS, parts_of
from popray.importers.networks.network import MS_PER_KM
from popray.importers.networks.units import LONGEST_MS, MS_IN, SPELLINGS, unit_in
from popray.io.tables.headers import normalise_header
from popray.io.text.names import quoted, quoted_list, suggestion

# How many times a packet and its answer spend each.
_TIMES = {
    word + unit: crossings
    for word, crossings in (
        ("rtt", 1),
        ("delay", 2),
        ("latency", 2),
        ("linkdelay", 2),
        ("propagationdelay", 2),
    )
    for unit in (*SPELLINGS, "")
    if unit.isascii()
}
_KILOMETRES = ("lengthkm", "distancekm", "distkm", "km")
_DISTANCES = ("length", "distance", "dist")  # perhaps not in km, so coordinates come first
_SAME_PLACE_KM = 1.0


class Edges(NamedTuple):
    source: Ints
    target: Ints
    attributes: list[dict[str, tuple[str, Any]]]


def as_number(value: object) -> float:
    try:
        return float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def round_trips(
    edges: Edges,
    names: list[str],
    points: Floats,
    path: Path,
    unit: str | None,
    column: str | None,
    account: Account,
) -> Floats:
    rtt = np.full(len(edges.source), np.nan)

    def fill(ms: Floats, topic: str, sentence: str) -> None:
        if (now := np.isnan(rtt) & (ms >= 0) & (ms <= LONGEST_MS)).any():
            rtt[now] = ms[now]
            account.assumed[topic] = f"{sentence} ({now.sum():,} of {len(rtt):,} edges)"

    present = {key: name for edge in edges.attributes for key, (name, _) in edge.items()}
    if column is not None and normalise_header(column) not in present:
        raise InputError(
            f"{path}: no edge has the attribute {quoted(column)}{suggestion(column, present.values())}. "
            "Correct --rtt-column, or leave it out."
        )
    for key, crossings in (_TIMES if column is None else {normalise_header(column): 1}).items():
        if key in present:
            name, its_unit = quoted(present[key]), unit or unit_in(present[key]) or "ms"
            meaning = "the round trip" if crossings == 1 else "one way, so it is doubled"
            ms = _times(edges, key, its_unit, names, path) * crossings
            fill(
                ms,
                present[key],
                f"the attribute {name} is {meaning}; a bare number is in {its_unit} (--unit)",
            )

    per_km = f"{MS_PER_KM} ms of round trip for each km"
    for key in _KILOMETRES:
        fill(_kilometres(edges, key) * MS_PER_KM, key, f"{per_km} of this attribute")
    ends = points[edges.source], points[edges.target]
    fill(great_circle_km(*ends) * MS_PER_KM, "distance", f"{per_km} of great circle")
    for key in _DISTANCES:
        fill(_kilometres(edges, key) * MS_PER_KM, f"attribute {key}", f"it is in km, at {per_km}")

    if np.isnan(rtt).any():
        lost = quoted_list([names[node] for node in np.flatnonzero(np.isnan(points[:, 0]))])
        guessed = _among_neighbours(edges, points)
        km = great_circle_km(guessed[edges.source], guessed[edges.target])
        typical = float(np.median(rtt[rtt > 0])) if (rtt > 0).any() else ASSUMED_LINK_MS
        ms = np.where(km > _SAME_PLACE_KM, km * MS_PER_KM, np.nan)
        account.assumed["no coordinates"] = lost
        fill(ms, "between", "a node with no coordinates lies midway between its neighbours")
        advice = "; --rtt-column names an attribute that has it" if present and not (rtt > 0).any() else ""
        fill(
            np.full(len(rtt), typical),
            "unknown length",
            f"{typical:,.3g} ms where nothing gives a length{advice}",
        )
    return rtt


def _times(edges: Edges, key: str, unit: str, names: list[str], path: Path) -> Floats:
    ms = np.full(len(edges.source), np.nan)
    for at, edge in enumerate(edges.attributes):
        if key in edge:
            name, value = edge[key]
            text = str(value).strip().lower()
            suffix = re.search(r"[a-zµμ]{0,12}$", text)
            own = suffix[0] if suffix and suffix[0] in SPELLINGS else ""
            ms[at] = as_number(text.removesuffix(own)) * MS_IN[SPELLINGS.get(own, unit)]
            if not 0 <= ms[at] <= LONGEST_MS / 2 and text != "nan":
                ends = quoted(names[edges.source[at]]), quoted(names[edges.target[at]])
                raise InputError(
                    f"{path}: the edge from {ends[0]} to {ends[1]} has {name} {quoted(value)}. "
                    f"Make it a time from 0 to {LONGEST_MS // 2000} s, or check --unit."
                )
    return ms


def _kilometres(edges: Edges, key: str) -> Floats:
    return np.array([as_number(edge[key][1]) if key in edge else math.nan for edge in edges.attributes])


def _among_neighbours(edges: Edges, points: Floats) -> Floats:
    """Each node with no place is put at the mean of its neighbours, wherever its part has any place."""
    known = ~np.isnan(points[:, 0])
    part = parts_of(len(points), edges.source, edges.target)
    free = np.flatnonzero(~known & (np.bincount(part, known) > 0)[part])
    if not len(free):
        return points
    graph = coo_array((np.ones(len(edges.source)), (edges.source, edges.target)), shape=(len(points),) * 2)
    rows = laplacian(((graph + graph.T) > 0).astype(np.float64)).tocsr()[free]
    means = splu(rows[:, free].tocsc()).solve(-(rows[:, np.flatnonzero(known)] @ points[known]))
    length = np.linalg.norm(means, axis=1, keepdims=True)
    guessed = points.copy()
    guessed[free] = means / np.where(length > 1e-9, length, np.nan)  # nothing is midway between antipodes
    return guessed
