"""Matching a table of distances to the clients and the candidates."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array

from popray.common.arrays import Longs
from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.pmedian.distance_tables import DistancePairs, read_distances
from popray.io.text.name_lookup import find_names
from popray.io.text.names import quoted_list


def read_distance_matrix(
    path: Path, clients: list[str], candidates: list[str] | None
) -> tuple[coo_array, list[str], str]:
    """The [client, candidate] distances, the candidates (by default the file's), and a description."""
    pairs = read_distances(path, clients)
    if not any(pairs.candidates):
        pairs = pairs._replace(candidates=_ids_in_order(len(pairs.candidates), candidates, clients, path))
    if {*pairs.clients, *pairs.candidates} <= set(clients) and _is_one_way(pairs, clients):
        pairs = _both_ways(pairs, clients)
    sites = candidates or (clients if set(pairs.candidates) == set(clients) else pairs.candidates)

    client, site = _ends(pairs, clients, sites)
    kept = (client >= 0) & (site >= 0) & np.isfinite(pairs.distance)
    _require_routes(clients, client[kept], "clients", path)
    _require_routes(sites, site[kept], "candidates", path)
    if others := [pairs.clients[at] for at in np.unique(pairs.client[client < 0])]:
        warn(f"{path}: the distances from {quoted_list(others)} are ignored, since those are not clients.")

    listed, values = client[kept] * len(sites) + site[kept], pairs.distance[kept]
    key, first, inverse = np.unique(listed, return_index=True, return_inverse=True)
    for at in listed[values != (distance := values[first])[inverse]][:1]:
        ends = quoted_list([clients[at // len(sites)], sites[at % len(sites)]])
        raise InputError(f"{path} has two distances between {ends}. Keep one.")
    # A client is at no distance from itself. But ids that are numbers may be equal by chance.
    if set(sites) <= set(clients) and not all(map(str.isdigit, sites)):
        unlisted = np.setdiff1d(_numbers(sites, clients) * len(sites) + np.arange(len(sites)), key)
        key, distance = np.append(key, unlisted), np.append(distance, np.zeros(len(unlisted)))
    if missing := len(clients) * len(sites) - len(key):
        warn(f"{path} has no distance for {missing:,} pairs of a client and a candidate, which get no route.")
    routes = coo_array((distance, np.divmod(key, len(sites))), shape=(len(clients), len(sites)))
    return routes, sites, f"{path}, {pairs.described}"


def _require_routes(ids: list[str], with_a_route: Longs, kind: str, path: Path) -> None:
    if lacking := [ids[at] for at in np.flatnonzero(np.bincount(with_a_route, minlength=len(ids)) == 0)]:
        raise InputError(f"{path} has no distance for the {kind} {quoted_list(lacking)}. Add or remove them.")


def _ids_in_order(count: int, site_ids: list[str] | None, client_ids: list[str], path: Path) -> list[str]:
    """For a matrix whose columns have no labels."""
    if site_ids is None:
        return client_ids if count == len(client_ids) else [str(column) for column in range(count)]
    if count != len(site_ids):
        raise InputError(
            f"{path} has {count:,} unlabelled columns for {len(site_ids):,} candidates. Label them."
        )
    return site_ids


def _is_one_way(pairs: DistancePairs, ids: list[str]) -> bool:
    """Whether the file is a triangle: it has every pair of the clients, each in one direction."""
    known, places = np.isfinite(pairs.distance), len(ids)
    source, target = (ends[known] for ends in _ends(pairs, ids))
    low, high = np.minimum(source, target)[source != target], np.maximum(source, target)[source != target]
    return len(low) == places * (places - 1) // 2 == len(np.unique(low * 2 * places + high))


def _both_ways(pairs: DistancePairs, ids: list[str]) -> DistancePairs:
    source, target = _ends(pairs, ids)
    itself = np.setdiff1d(np.arange(len(ids)), source[(source == target) & np.isfinite(pairs.distance)])
    client, candidate = np.concatenate([source, target, itself]), np.concatenate([target, source, itself])
    distance = np.concatenate([pairs.distance, pairs.distance, np.zeros(len(itself))])
    return DistancePairs(ids, ids, client, candidate, distance, f"{pairs.described}, the same both ways")


def _ends(pairs: DistancePairs, clients: list[str], sites: list[str] | None = None) -> tuple[Longs, Longs]:
    site = _numbers(pairs.candidates, sites or clients)
    return _numbers(pairs.clients, clients)[pairs.client], site[pairs.candidate]


def _numbers(names: list[str], among: list[str]) -> Longs:
    """Each name's position, or −1."""
    return find_names(pa.array(names, pa.string()), pa.array(among, pa.string())).astype(np.int64)
