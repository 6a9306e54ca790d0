"""Reading points for the p-median problem, from a TSPLIB file or a table."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.tables.batches import Sample, are_numbers, sample_table
from popray.io.tables.headers import header_words, match_columns, normalise_header
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Range, Schema
from popray.io.text.dialects import is_text_file
from popray.io.text.names import quoted, quoted_list, suggestion
from popray.io.text.namesakes import REGION_WORDS, qualified_names
from popray.io.text.streams import first_lines, read_text

_ANY_FINITE = Range(low=-math.inf)
_ID_NAMES = ("name", "point", "site", "server", "code", "city", "label")
_AXES = {
    "sphere": (
        Column("latitude", "number", allowed=Range(-90, 90), aliases=("lat",)),
        Column("longitude", "number", allowed=Range(-180, 180), aliases=("lon", "lng", "long")),
    ),
    "planar": (
        Column("x", "number", allowed=_ANY_FINITE, aliases=("easting",)),
        Column("y", "number", allowed=_ANY_FINITE, aliases=("northing",)),
    ),
    "given": (),
}
_ID = Column("id", "name", required=False, aliases=_ID_NAMES)
_USUAL_COLUMNS = Schema(
    "points", (*_AXES["sphere"], *_AXES["planar"], _ID, Column("weight", "number", required=False))
)
_WEIGHT_NAMES = ("weight", "demand", "population", "count", "requests")
# These are weights only if they hold numbers, since `pop` is also a point of presence.
_LIKELY_WEIGHTS = re.compile(
    r"(total|tot)?(pop|popn|population|inhabitants|residents|demands?|weights?)(\d*|max|est|total)"
)
_NOT_WEIGHTS = {
    *("id", "fid", "gid", "geoid", "objectid", "geonameid", "index", "unnamed", "row", "no", "number"),
    *("code", "zip", "postcode", "fips", "year", "rank"),
    *("x", "y", "z", "lat", "lon", "lng", "long", "elevation"),
}
_TSPLIB = re.compile(rb"^\s*(NODE_COORD_SECTION|EDGE_WEIGHT_TYPE)\b", re.M)
_PLANAR_TYPES = ("EUC_2D", "CEIL_2D", "ATT")


class Points(NamedTuple):
    ids: pa.Array  # numbers from TSPLIB, and text from a table
    coordinates: Floats  # [point, 2], or [point, 0] if there are none
    weights: Floats
    distance: str
    weighted_by: str | None  # the header of the weight column, if any


def read_points(path: Path, weight: str | None = None, needs_coordinates: bool = True) -> Points:
    """`weight` names the column of weights, and is "" for none."""
    if not _TSPLIB.search(first_bytes(path)):
        return _read_table(path, weight, needs_coordinates)
    if weight:
        raise InputError(f"{path} is a TSPLIB file, which has no weights. Leave out --weight.")
    return _read_tsplib(path)


def first_bytes(path: Path) -> bytes:
    return first_lines(path) if is_text_file(path) else b""


def _read_table(path: Path, weight: str | None, needs_coordinates: bool) -> Points:
    sample = sample_table(path, _USUAL_COLUMNS)
    header = list(sample)
    found = {name: header[position] for name, position in match_columns(header, _USUAL_COLUMNS).items()}
    distance = next((kind for kind, axes in _AXES.items() for axis in axes if axis.name in found), "given")
    if distance == "given" and needs_coordinates:
        raise InputError(
            f"{path} has no coordinates. Give it a header with x and y, or latitude and longitude, or add "
            "--distances."
        )
    weighted_by = _weight_column(path, sample, weight, [found[key] for key in found if key != "weight"])
    # A column of lists or bytes has no sample, and cannot name a point.
    unusable = {normalise_header(name) for name, cells in sample.items() if not cells}
    id_column = replace(_ID, aliases=tuple(name for name in _ID_NAMES if name not in unusable))
    # Ids are needed to find a point in a table of distances, and tables mostly begin with them.
    if "id" not in found and not needs_coordinates and header[0] not in ("", weighted_by, *found.values()):
        id_column = replace(_ID, aliases=(header[0],))
    free = (name for name in header if name not in (weighted_by, *id_column.aliases))
    regions = [name for name in free if header_words(name) & {*REGION_WORDS, "admin", "region", "iso"}]
    columns = [*_AXES[distance], id_column, *(Column(name, "text", required=False) for name in regions)]
    if weighted_by:
        columns.append(Column(weighted_by, "number", required=False, default=1))
    table = read_external_table(path, Schema("points", tuple(columns)))
    if not (rows := len(table["id"])):
        raise InputError(f"{path} has no points. Add a row for each.")
    if regions and len(pc.unique(table["id"])) < rows:
        qualifiers = [table[name].to_pylist() for name in regions]
        table.columns["id"] = pa.array(qualified_names(table["id"].to_pylist(), qualifiers), pa.string())
    coordinates = np.column_stack([np.empty((rows, 0)), *(table[axis.name] for axis in _AXES[distance])])
    is_vague = found.get("x", "").lower() == "x" and distance == "planar"
    if is_vague and needs_coordinates and _look_like_degrees(coordinates):
        raise InputError(
            f"{path}: x and y look like degrees. Call them longitude and latitude if they are, and otherwise "
            "easting and northing."
        )
    weights = table[weighted_by] if weighted_by else np.ones(rows)
    return Points(table.unique_names("id"), coordinates, weights, distance, weighted_by)


def _weight_column(path: Path, sample: Sample, named: str | None, taken: Collection[str]) -> str | None:
    """`named` is the user's choice, and "" for none. The columns in `taken` have another meaning."""
    by_name = {normalise_header(name): name for name in reversed(sample) if normalise_header(name)}
    numeric = [name for name, cells in sample.items() if name and name not in taken and are_numbers(cells)]
    if named == "":
        return None
    if named is not None:
        if column := (named if named in sample else by_name.get(normalise_header(named))):
            return column
        raise InputError(
            f"{path} has no column {quoted(named)}{suggestion(named, sample)}, which --weight names. "
            f"Its other columns of numbers are {quoted_list(numeric) or 'none'}."
        )
    if usual := [by_name[name] for name in _WEIGHT_NAMES if name in by_name]:
        return usual[0]
    likely = [name for name in numeric if _LIKELY_WEIGHTS.fullmatch(normalise_header(name))]
    if len(likely) > 1:
        raise InputError(f"{path}: {quoted_list(likely)} could each be the weights. Name one with --weight.")
    if not likely and (unused := [name for name in numeric if not header_words(name) & _NOT_WEIGHTS]):
        warn(
            f"{path}: every point has weight 1, and the numbers in {quoted_list(unused)} are ignored. "
            f'To use such a column, add --weight {quoted(unused[0])}; to use none, add --weight "".'
        )
    return likely[0] if likely else None


def _look_like_degrees(points: Floats) -> bool:
    """Whether they are fractions in the range of degrees, in a region that lies well away from 0."""
    is_apart = np.ptp(points, axis=0) < np.abs(points).min(axis=0)
    return bool(
        len(points) > 5 and (abs(points) <= (180, 90)).all() and (points % 1).any() and is_apart.any()
    )


def _read_tsplib(path: Path) -> Points:
    lines, header = enumerate(read_text(path).splitlines(), 1), {}
    for _, line in lines:
        key, _colon, value = (part.strip() for part in line.partition(":"))
        if key == "NODE_COORD_SECTION":
            break
        header[key] = value
    if (kind := header.get("EDGE_WEIGHT_TYPE", "EUC_2D")) not in _PLANAR_TYPES:
        raise InputError(
            f"{path} has the EDGE_WEIGHT_TYPE {quoted(kind)}, and only points in the plane are read from "
            "TSPLIB. Save the points as CSV, with x and y or with latitude and longitude."
        )
    points: dict[int, tuple[float, float]] = {}
    for number, line in lines:
        if re.match(r"\s*(EOF|[A-Z_]+_SECTION)\b", line):
            break
        if line.strip():
            node, x, y = _parse_node(line, f"{path}, line {number}")
            if node in points:
                raise InputError(f"{path}, line {number}: node {node} is repeated. Renumber or remove it.")
            points[node] = x, y
    if not points or header.get("DIMENSION", str(len(points))) != str(len(points)):
        raise InputError(
            f"{path} lists {len(points):,} nodes under NODE_COORD_SECTION, and its DIMENSION is "
            f"{header.get('DIMENSION', 'missing')}. Check that the file is whole."
        )
    return Points(pa.array([*points]), np.array([*points.values()]), np.ones(len(points)), "floored", None)


def _parse_node(line: str, where: str) -> tuple[int, float, float]:
    with suppress(ValueError):
        node, x, y = line.split()
        if math.isfinite(float(x) + float(y)) and abs(int(node)) < 2**63:
            return int(node), float(x), float(y)
    raise InputError(f"{where}: {quoted(line.strip())} is not a node. Give its number and two coordinates.")
