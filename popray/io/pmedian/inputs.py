"""A p-median problem's files, read together: the clients, and perhaps candidates and distances."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array

from popray.common.arrays import Floats, Longs
from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.pmedian.distance_tables import DistancePairs, read_distances
from popray.io.pmedian.orlib_graphs import GRAPH_START, read_orlib_graph
from popray.io.pmedian.points import Points, first_bytes, read_points
from popray.io.text.names import quoted_list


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
        return PMedianInputs(
            _unlocated(pa.array(np.arange(1, len(matrix) + 1))), None, matrix, "its shortest paths", p
        )
    clients = read_points(path, weight, needs_coordinates=distances is None)
    sites = None if candidates is None else read_points(candidates, "", needs_coordinates=distances is None)
    if distances is not None:
        return _with_distances(clients, sites, distances)
    if sites and (sites.distance == "sphere") != (clients.distance == "sphere"):
        raise InputError(
            f"one of {path} and {candidates} has latitude and longitude, and the other x and y. Give both "
            "the same."
        )
    return PMedianInputs(clients, sites)


def _unlocated(ids: pa.Array) -> Points:
    return Points(ids, np.empty((len(ids), 0)), np.ones(len(ids)), "given", None)


def _with_distances(clients: Points, sites: Points | None, path: Path) -> PMedianInputs:
    client_ids = clients.ids.cast(pa.string()).to_pylist()
    pairs = read_distances(path, client_ids)
    site_ids = None if sites is None else sites.ids.cast(pa.string()).to_pylist()
    if not any(pairs.candidates):
        pairs = pairs._replace(candidates=_ids_in_order(len(pairs.candidates), site_ids, client_ids, path))
    if {*pairs.clients, *pairs.candidates} <= set(client_ids) and _is_one_way(pairs, len(client_ids)):
        pairs = _both_ways(pairs, client_ids)
    site_ids = site_ids or pairs.candidates
    if sites is None and set(site_ids) != set(client_ids):
        sites = _unlocated(pa.array(site_ids, pa.string()))
    elif sites is None:
        site_ids = client_ids

    client, site = (
        _numbers(pairs.clients, client_ids)[pairs.client],
        _numbers(pairs.candidates, site_ids)[pairs.candidate],
    )
    kept = (client >= 0) & (site >= 0) & np.isfinite(pairs.distance)
    for ids, found, kind in ((client_ids, client, "clients"), (site_ids, site, "candidates")):
        if lacking := [
            ids[index] for index in np.flatnonzero(np.bincount(found[kept], minlength=len(ids)) == 0)
        ]:
            raise InputError(
                f"{path} has no distance for the {kind} {quoted_list(lacking)}. Add them, spelt alike, or "
                "remove them."
            )
    if strangers := sorted(set(pairs.clients) - set(client_ids)):
        warn(
            f"{path}: the distances from {quoted_list(strangers)} are ignored, as they are not among the "
            "clients."
        )

    key, distance = _distinct(
        client[kept] * len(site_ids) + site[kept], pairs.distance[kept], path, client_ids, site_ids
    )
    itself = _numbers(client_ids, site_ids)
    if {*site_ids} <= {*client_ids} and not all(
        name.isdigit() for name in site_ids
    ):  # else the ids may be unrelated
        unlisted = np.setdiff1d(np.flatnonzero(itself >= 0) * len(site_ids) + itself[itself >= 0], key)
        key, distance = np.append(key, unlisted), np.append(distance, np.zeros(len(unlisted)))
    if missing := len(client_ids) * len(site_ids) - len(key):
        warn(
            f"{path} has no distance for {missing:,} pairs of a client and a candidate, so those have no "
            "route."
        )
    matrix = coo_array((distance, np.divmod(key, len(site_ids))), shape=(len(client_ids), len(site_ids)))
    return PMedianInputs(clients, sites, matrix, f"{path}, {pairs.described}")


def _ids_in_order(count: int, site_ids: list[str] | None, client_ids: list[str], path: Path) -> list[str]:
    """For a matrix whose columns have no labels."""
    if site_ids is None:
        return client_ids if count == len(client_ids) else [str(column) for column in range(count)]
    if count != len(site_ids):
        raise InputError(
            f"{path} has {count:,} unlabelled columns, for {len(site_ids):,} candidates. Label them."
        )
    return site_ids


def _is_one_way(pairs: DistancePairs, places: int) -> bool:
    """Whether the file is a triangle: it has every pair of the clients, each in one direction."""
    known = np.isfinite(pairs.distance)
    source, target = (
        pairs.client[known],
        _numbers(pairs.candidates, pairs.clients, append=True)[pairs.candidate[known]],
    )
    low, high = np.minimum(source, target)[source != target], np.maximum(source, target)[source != target]
    return len(low) == places * (places - 1) // 2 == len(np.unique(low * 2 * places + high))


def _both_ways(pairs: DistancePairs, ids: list[str]) -> DistancePairs:
    source, target = (
        _numbers(pairs.clients, ids)[pairs.client],
        _numbers(pairs.candidates, ids)[pairs.candidate],
    )
    itself = np.setdiff1d(np.arange(len(ids)), source[(source == target) & np.isfinite(pairs.distance)])
    return DistancePairs(
        *(ids, ids, np.concatenate([source, target, itself]), np.concatenate([target, source, itself])),
        np.concatenate([pairs.distance, pairs.distance, np.zeros(len(itself))]),
        f"{pairs.described}, the same both ways",
    )


def _numbers(names: list[str], among: list[str], append: bool = False) -> Longs:
    """Each name's position. One that is absent gets −1, or with `append` a position beyond the end."""
    position = {name: index for index, name in enumerate(among)}
    absent = (len(among) + index if append else -1 for index in range(len(names)))
    return np.array([position.get(name, other) for name, other in zip(names, absent, strict=True)], np.int64)


def _distinct(
    key: Longs, distance: Floats, path: Path, clients: list[str], sites: list[str]
) -> tuple[Longs, Floats]:
    keys, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    if (differs := distance != distance[first][inverse]).any():
        client, site = divmod(int(key[differs.argmax()]), len(sites))
        raise InputError(
            f"{path} has two distances between {quoted_list([clients[client], sites[site]])}. Keep one."
        )
    return keys, distance[first]
