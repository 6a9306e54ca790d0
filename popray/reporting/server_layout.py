"""The position of each server in a figure, and the grouping of nearby servers."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats, Longs

_LANDMARKS = 24
_MAX_UNPLACED = 50  # with more servers that lack coordinates, no map is drawn


class ServerLayout(NamedTuple):
    points: Floats  # [server, 2] longitude and latitude, or ms
    is_map: bool


def layout_of(instance: Instance) -> ServerLayout:
    points = np.column_stack([instance.servers.longitude, instance.servers.latitude])
    unplaced = np.flatnonzero(np.isnan(points).any(axis=1))
    if len(unplaced) > min(_MAX_UNPLACED, len(points) // 4):
        return ServerLayout(_by_round_trip(instance), False)
    placed, trips = np.setdiff1d(np.arange(len(points)), unplaced), RoundTrips(instance)
    for server in unplaced.tolist():
        points[server] = points[placed[_round_trips_from(trips, server, len(points))[placed].argmin()]]
    return ServerLayout(points, True)


def cells_of(points: Floats, across: int) -> Longs:
    """[server] the number of its grid cell. Only occupied cells are numbered."""
    side = max(np.ptp(points, axis=0).max() / across, 1e-9)
    return np.unique(np.floor((points - points.min(axis=0)) / side), axis=0, return_inverse=True)[1].ravel()


def regions_of(points: Floats, count: int) -> Longs:
    """[server] the number of its region, of which there are at most `count`."""
    distinct, place = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) <= count:
        return place.ravel()
    with warnings.catch_warnings(action="ignore"):  # k-means warns of empty clusters
        region = kmeans2(points, count, minit="++", rng=0)[1]
    return np.unique(region, return_inverse=True)[1]


def group_names(instance: Instance, group: Longs, weight: Floats, servers: Longs) -> list[str]:
    """Name each group after its member of greatest weight, as in "lisbon +3"."""
    order = np.lexsort((-weight, group))
    first = order[np.diff(group[order], prepend=-1) > 0]
    names, sizes = instance.servers.name.take(servers[first]).to_pylist(), np.bincount(group).tolist()
    return [name if size == 1 else f"{name} +{size - 1:,}" for name, size in zip(names, sizes, strict=True)]


def _round_trips_from(trips: RoundTrips, server: int, servers: int) -> Floats:
    all_servers = np.arange(servers, dtype=np.int32)
    rtt = trips.between(np.full_like(all_servers, server), all_servers, np.zeros_like(all_servers))
    rtt[server] = 0.0
    return rtt


def _by_round_trip(instance: Instance) -> Floats:
    """Landmark multidimensional scaling. Each landmark is the server farthest from those before it."""
    trips, servers = RoundTrips(instance), len(instance.servers)
    landmarks, rows = [0], [_round_trips_from(trips, 0, servers)]
    while len(landmarks) < _LANDMARKS and (gaps := np.min(rows, axis=0)).max() > 0:
        landmarks.append(int(gaps.argmax()))
        rows.append(_round_trips_from(trips, landmarks[-1], servers))
    squares = np.square(rows)
    among = (squares[:, landmarks] + squares[:, landmarks].T) / 2
    centring = np.eye(len(landmarks)) - 1 / len(landmarks)
    values, vectors = np.linalg.eigh(-centring @ among @ centring / 2)
    points = np.zeros((servers, 2))
    for axis, which in enumerate(np.argsort(-values)[:2]):
        if values[which] > 1e-9 * values.max():
            points[:, axis] = vectors[:, which] @ (among.mean(axis=1)[:, None] - squares) / 2
            points[:, axis] /= np.sqrt(values[which])
    return points
