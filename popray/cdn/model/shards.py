"""Dealing a large catalogue into *shards*: sets of contents that are alike in all, and share every disk."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats, Ints

_FEW_ON_A_DISK, _ENOUGH_ON_A_DISK = 16, 32  # of one shard's contents; a subproblem takes two shards
_FEWEST_CONTENTS = 250
_FEWEST_SHARDS = 4  # or two subproblems could not run side by side
_FEW_STORES = 24  # with fewer, neighbourhoods alone cannot fill the cores
_LARGE_DISK = 256  # contents


def usual_shards(instance: Instance) -> int:
    sizes, disks = instance.contents.size_mb, instance.servers.disk_mb
    if len(sizes) < _FEWEST_SHARDS * _FEWEST_CONTENTS:
        return 1
    on_a_disk = min(len(sizes), _typical_disk(instance) / sizes.mean())
    if np.count_nonzero(disks) >= _FEW_STORES and on_a_disk < _LARGE_DISK:
        return 1
    shards = min(on_a_disk / _FEW_ON_A_DISK, max(16, on_a_disk / _ENOUGH_ON_A_DISK))
    shards = int(min(shards, len(sizes) / _FEWEST_CONTENTS))
    return shards if shards >= _FEWEST_SHARDS else 1


def deal(instance: Instance, shards: int) -> tuple[Ints, Floats]:
    """Each content's shard, and the share of the disks that each shard can be expected to take."""
    shard = np.zeros(len(instance.contents), np.int32)
    if shards == 1:
        return shard, np.ones(1)
    footprint = _footprints(instance)
    turn = np.arange(len(shard)) % (2 * shards)  # there and back again, so that no shard always picks first
    shard[np.argsort(-footprint, kind="stable")] = np.minimum(turn, 2 * shards - 1 - turn)
    return shard, np.bincount(shard, footprint, shards) / footprint.sum()


def _footprints(instance: Instance) -> Floats:
    """In the plane, the best number of replicas grows as demand for each MB to the power 2/3."""
    size = instance.contents.size_mb
    demand = np.bincount(instance.requests.content, instance.requests.count, len(size))
    keenness = (demand / size) ** (2 / 3)
    keenness = keenness / max(keenness.max(), 1e-300) + 1e-9
    low, high, disk = 1e-12, 1e12, _typical_disk(instance)
    for _ in range(30):
        middle = (low * high) ** 0.5
        fits = size @ np.minimum(1.0, middle * keenness) < disk
        low, high = (middle, high) if fits else (low, middle)
    return size * np.minimum(1.0, low * keenness)


def _typical_disk(instance: Instance) -> float:
    """The largest is left out, since it is often an origin's."""
    disks = np.sort(instance.servers.disk_mb[instance.servers.disk_mb > 0])
    return float(np.median(disks[: max(1, len(disks) - 1)]))
