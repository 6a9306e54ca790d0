"""A p-median problem's files, read together: the clients, and perhaps candidates and distances."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.pmedian.distance_matrix import read_distance_matrix
from popray.io.pmedian.orlib_graphs import GRAPH_START, read_orlib_graph
from popray.io.pmedian.points import Points, first_bytes, read_points


class PMedianInputs(NamedTuple):
    clients: Points
    candidates: Points | None = None  # None if the clients are the candidates
    distances: coo_array | Floats | None = None  # [client, candidate]; None if the coordinates give them
    described: str = ""  # where those come from
    p: int | None = None  # if the file states it

    @property
    def sites(self) -> Points:
        return self.candidates or self.clients

    @property
    def distance(self) -> str:
        return self.clients.distance if self.distances is None else "given"

    def fingerprint(self, p: int) -> str:
        arrays = [self.clients.coordinates, self.clients.weights]
        if self.candidates:
            arrays += [self.candidates.coordinates, np.array(len(self.candidates.ids))]
        if isinstance(self.distances, coo_array):
            arrays += [self.distances.row, self.distances.col, self.distances.data]
        elif self.distances is not None:
            arrays.append(self.distances)
        digest = hashlib.sha256(f"{p} {self.distance}".encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.hexdigest()


def read_inputs(
    path: Path, weight: str | None, candidates: Path | None, distances: Path | None
) -> PMedianInputs:
    if GRAPH_START.match(first_bytes(path)):
        if weight or candidates or distances:
            raise InputError(
                f"{path} is an OR-Library graph. Leave out --weight, --candidates and --distances."
            )
        matrix, p = read_orlib_graph(path)
        nodes = _unlocated(pa.array(np.arange(1, len(matrix) + 1)))
        return PMedianInputs(nodes, None, matrix, "its shortest paths", p)
    clients = read_points(path, weight, needs_coordinates=distances is None)
    sites = None if candidates is None else read_points(candidates, "", needs_coordinates=distances is None)
    if distances is not None:
        return _with_distances(clients, sites, distances)
    if sites and (sites.distance == "sphere") != (clients.distance == "sphere"):
        raise InputError(
            f"one of {path} and {candidates} has latitude and longitude, and the other x and y. Use one kind."
        )
    return PMedianInputs(clients, sites)


def _unlocated(ids: pa.Array) -> Points:
    return Points(ids, np.empty((len(ids), 0)), np.ones(len(ids)), "given", None)


def _with_distances(clients: Points, sites: Points | None, path: Path) -> PMedianInputs:
    client_ids = clients.ids.cast(pa.string()).to_pylist()
    given_ids = sites and sites.ids.cast(pa.string()).to_pylist()
    routes, site_ids, described = read_distance_matrix(path, client_ids, given_ids)
    if sites is None and site_ids != client_ids:
        sites = _unlocated(pa.array(site_ids, pa.string()))
    return PMedianInputs(clients, sites, routes, described)
