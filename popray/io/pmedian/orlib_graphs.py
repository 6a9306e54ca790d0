"""OR-Library's p-median files: a line with the numbers of nodes, edges and medians, and then the edges."""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io import limits
from popray.io.text.names import quoted
from popray.io.text.streams import read_text

GRAPH_START = re.compile(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]\s*\d+[ \t]+\d+[ \t]+[\d.]+[ \t]*([\r\n]|$)")


def read_orlib_graph(path: Path) -> tuple[Floats, int]:
    """The lengths of the shortest paths, and p. Of an edge that is listed twice, the last length counts."""
    (_, first), *rows = (
        (number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()
    )
    nodes, edges, p = map(int, first.split())
    if edges != len(rows):
        raise InputError(
            f"{path} begins like an OR-Library graph of {edges:,} edges, but {len(rows):,} lines follow. "
            "Check that it is whole. A table of points needs a header."
        )
    limits.require_at_most(nodes**2, limits.MAX_PAIRS, "pairs of nodes", path, limits.SPLIT_REMEDY)
    lengths = dict(_parse_edge(line, nodes, f"{path}, line {number}") for number, line in rows)
    graph = coo_array((list(lengths.values()), np.array(list(lengths), np.int32).T), shape=(nodes, nodes))
    return shortest_path(graph.tocsr(), directed=False), p


def _parse_edge(line: str, nodes: int, where: str) -> tuple[tuple[int, int], float]:
    with suppress(ValueError):
        one, other, length = line.split()
        low, high = sorted((int(one), int(other)))
        if low >= 1 and high <= nodes and 0 <= float(length) < math.inf:
            return (low - 1, high - 1), float(length)
    raise InputError(
        f"{where}: {quoted(line.strip())} is not an edge. Give two nodes from 1 to {nodes:,}, and a length."
    )
