"""Reading points for the p-median problem, from a TSPLIB file or a table."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.tables.reader import read_external_table, read_header
from popray.io.tables.schema import Column, Range, Schema
from popray.io.text.encodings import open_utf8, read_text
from popray.io.text.names import quoted
from popray.io.text.streams import is_parquet

_ANY_FINITE = Range(low=-math.inf)
_COMMON_COLUMNS = (
    Column(
        "id", "name", required=False, aliases=("name", "point", "site", "server", "code", "city", "label")
    ),
    Column(
        "weight", "number", required=False, default=1, aliases=("demand", "population", "count", "requests")
    ),
)
_LATITUDE = Column("latitude", "number", allowed=Range(-90, 90), aliases=("lat",))
_LONGITUDE = Column("longitude", "number", allowed=Range(-180, 180), aliases=("lon", "lng", "long"))
_SCHEMAS = {
    "sphere": Schema("points", (_LATITUDE, _LONGITUDE, *_COMMON_COLUMNS)),
    "planar": Schema(
        "points",
        (
            Column("x", "number", allowed=_ANY_FINITE),
            Column("y", "number", allowed=_ANY_FINITE),
            *_COMMON_COLUMNS,
        ),
    ),
}
_TSPLIB = re.compile(rb"^\s*(NODE_COORD_SECTION|EDGE_WEIGHT_TYPE)\b", re.M)
_PLANAR_TYPES = ("EUC_2D", "CEIL_2D", "ATT")


class Points(NamedTuple):
    ids: pa.Array  # numbers from TSPLIB, and text from a table
    coordinates: Floats  # [point, 2]
    weights: Floats
    distance: str
    weighted_by: str | None  # the header of the weight column, if any


def read_points(path: Path) -> Points:
    if not is_parquet(path):
        with open_utf8(path) as file:
            if _TSPLIB.search(file.read(65_536)):
                return _read_tsplib(path)
    return _read_table(path)


def _read_table(path: Path) -> Points:
    combined = Schema(
        "points", tuple(dict.fromkeys(c for schema in _SCHEMAS.values() for c in schema.columns))
    )
    header = {re.sub(r"[^a-z]", "", name.lower()) for name in read_header(path, combined)}
    is_sphere = bool(header & {"latitude", "longitude", *_LATITUDE.aliases, *_LONGITUDE.aliases})
    if not is_sphere and not header & {"x", "y"}:
        raise InputError(
            f"{path} has no coordinates. Give it a header with x and y, or latitude and longitude."
        )
    schema = _SCHEMAS[distance := "sphere" if is_sphere else "planar"]
    table = read_external_table(path, schema)
    coordinates = np.column_stack([table[name] for name in schema.required])
    if not len(coordinates):
        raise InputError(f"{path} has no points. Add a row for each.")
    return Points(
        table.unique_names("id"), coordinates, table["weight"], distance, table.headers.get("weight")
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
    return Points(
        pa.array(list(points)), np.array(list(points.values())), np.ones(len(points)), "floored", None
    )


def _parse_node(line: str, where: str) -> tuple[int, float, float]:
    try:
        node, x, y = line.split()
        if math.isfinite(float(x) + float(y)) and abs(int(node)) < 2**63:
            return int(node), float(x), float(y)
    except ValueError:
        pass
    raise InputError(
        f"{where}: {quoted(line.strip())} is not a node. Give a whole number and two coordinates."
    )
