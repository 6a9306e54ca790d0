"""Splitting a large catalogue into *shards*: sets of contents, of similar demand, that share the disks."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.tolerances import TINY
from popray.common.arrays import Floats, Ints

_FEW_ON_A_DISK, _ENOUGH_ON_A_DISK = 16, 32  # contents of one shard; a subproblem has two shards
_FEWEST_CONTENTS = 250
_FEWEST_SHARDS = 4  # fewer would not let two subproblems run side by side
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


def assign_shards(instance: Instance, shards: int) -> tuple[Ints, Floats]:
    """Each content's shard, and the share of the disks that each shard can be expected to take."""
    shard = np.zeros(len(instance.contents), np.int32)
    if shards == 1:
        return shard, np.ones(1)
    footprint = _footprints(instance)
    turn = np.arange(len(shard)) % (2 * shards)  # snake order, so that the shards come out alike
    shard[np.argsort(-footprint, kind="stable")] = np.minimum(turn, 2 * shards - 1 - turn)
    return shard, np.bincount(shard, footprint, shards) / footprint.sum()


def _footprints(instance: Instance) -> Floats:
    """The MB of a typical disk that each content is expected to take.

    In the plane, the best number of replicas grows as (demand per MB) to the power 2/3.
    """
    size = instance.contents.size_mb
    demand = np.bincount(instance.requests.content, instance.requests.count, len(size))
    density = (demand / size) ** (2 / 3)
    density = density / max(density.max(), TINY) + 1e-9
    low, high, disk = 1e-12, 1e12, _typical_disk(instance)
    for _ in range(30):
        middle = (low * high) ** 0.5
        fits = size @ np.minimum(1.0, middle * density) < disk
        low, high = (middle, high) if fits else (low, middle)
    return size * np.minimum(1.0, low * density)


def _typical_disk(instance: Instance) -> float:
    """The median disk, without the largest, which is often an origin's."""
    disks = np.sort(instance.servers.disk_mb[instance.servers.disk_mb > 0])
    return float(np.median(disks[: max(1, len(disks) - 1)]))
