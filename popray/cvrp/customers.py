"""A depot and its customers, from a VRPLIB file."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from vrplib.parse import parse_vrplib

from popray import InputError

_NEEDED = ("capacity", "edge_weight_type", "node_coord", "demand")
_OPTIONAL = ("name", "comment", "type", "dimension", "depot", "node_coord_type", "display_data_type")
_LARGEST = 1e9  # PyVRP's sums of whole numbers must not overflow


class Customers(NamedTuple):
    """Nodes are numbered from 0 in the file's order, as VRPLIB's solutions number them."""

    points: np.ndarray
    demands: np.ndarray
    capacity: int
    depot: int

    def distance(self, one: Any, other: Any) -> np.ndarray:
        """Between nodes, or arrays of them that broadcast. Halves are rounded up, as in TSPLIB."""
        x, y = self.points.T
        return (np.hypot(x[one] - x[other], y[one] - y[other]) + 0.5).astype(np.int64)

    def length(self, route: np.ndarray) -> int:
        stops = np.concatenate([[self.depot], route, [self.depot]])
        return int(self.distance(stops[:-1], stops[1:]).sum())

    def fits(self, route: np.ndarray) -> bool:
        return bool(self.demands[route].sum() <= self.capacity)


def read_customers(path: Path) -> Customers:
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        return _checked(parse_vrplib(text, compute_edge_weights=False), text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, RuntimeError, TypeError, LookupError) as error:
        raise InputError(f"{path} cannot be read: {str(error).rstrip('.')}. Give a VRPLIB file.") from None


def _checked(file: dict[str, Any], text: str) -> Customers:
    for key, only in (("type", "CVRP"), ("edge_weight_type", "EUC_2D")):
        _require(file.get(key, only) == only, f"{key.upper()} is {file.get(key)}. Only {only} is supported.")
    for key in sorted(file.keys() - {*_NEEDED, *_OPTIONAL}):
        raise InputError(f"{key.upper()} is not supported. Remove it, if the routes need not keep to it.")
    for key in _NEEDED:
        _require(key in file, f"{key.upper()} is missing. Add it, or give the whole file.")
    nodes, capacity = file.get("dimension", len(file["node_coord"])), file["capacity"]
    _require(type(capacity) is int and 0 < capacity <= _LARGEST, "Make CAPACITY a whole number up to 1e9.")
    _require_rows(text, "NODE_COORD", nodes, 2)
    _require_rows(text, "DEMAND", nodes, 1)
    points, demands = file["node_coord"].astype(float), file["demand"]
    depots = file.get("depot", [0])
    _require(len(depots) == 1 and depots[0] in range(nodes), "Make DEPOT_SECTION name exactly one node.")
    _require(nodes > 1, "it has no customer. Add one.")
    for node in np.flatnonzero((demands < 0) | (demands > capacity) | (demands % 1 != 0)):
        raise InputError(f"node {node + 1} demands {demands[node]}. Make it a whole number up to {capacity}.")
    return Customers(points, demands.astype(np.int64), capacity, int(depots[0]))


def _require_rows(text: str, section: str, nodes: int, width: int) -> None:
    """vrplib drops the nodes' numbers, so it would not notice a row that is missing or out of place."""
    lines = re.split(r"\w+_SECTION|EOF", text.partition(f"{section}_SECTION")[2])[0].splitlines()[1:]
    rows = [row for row in map(str.split, lines) if row and not row[0].startswith("#")]
    number = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
    for node, row in enumerate(rows, 1):
        is_sound = all(number.fullmatch(cell) and abs(float(cell)) <= _LARGEST for cell in row)
        if not (is_sound and len(row) == 1 + width and float(row[0]) == node):
            wanted = f"{node} and then {'x and y' if width == 2 else 'its demand'}, up to 1e9"
            raise InputError(f"row {node} of {section}_SECTION is {' '.join(row)!r}. Make it {wanted}.")
    _require(len(rows) == nodes, f"{section}_SECTION has {len(rows)} rows. Give {nodes}, one for each node.")


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise InputError(otherwise)
