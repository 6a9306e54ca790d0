"""Splitting a large catalogue into *shards*: sets of contents, of similar demand, that share the disks."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.replica_estimates import holder_shares, typical_disk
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
    on_a_disk = min(len(sizes), typical_disk(instance) / sizes.mean())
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
    footprint = instance.contents.size_mb * holder_shares(instance)  # MB of a typical disk
    turn = np.arange(len(shard)) % (2 * shards)  # snake order, so that the shards come out alike
    shard[np.argsort(-footprint, kind="stable")] = np.minimum(turn, 2 * shards - 1 - turn)
    return shard, np.bincount(shard, footprint, shards) / footprint.sum()
