"""The settings that a user left open, chosen from the method and the instance's size."""

import math
from dataclasses import replace

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.shards import usual_shards
from popray.common.cores import usable_cores
from popray.errors import InputError
from popray.io.limits import memory_bytes
from popray.solving.settings import Settings
from popray.workers import is_cluster, session_is_open

DEFAULT_R = 8
CLUSTER_WORKERS = 8  # to plan for on a cluster, whose size is not known beforehand
_MOST_THREADS = 4  # more would wait for each other in the Python between kernels
_REPLICA_BYTES_PER_REQUEST = 400  # of the model and the master, and as much again while they are replaced
_PAPER_R, _PAPER_ITERATIONS = 6, 40
_LARGE_NETWORK = 256  # stores
# In a single pass, a gain puts its parts back in O only if it is this share of its neighbourhood's cost.
_GAIN_WORTH_A_REVISIT = 0.05
_GAIN_WORTH_A_REVISIT_IN_FORECAST = 0.005  # of the whole cost; less is lost in the forecast's error
MOST_CELLS = 6_000_000  # servers × contents × periods in a subproblem


def with_defaults(instance: Instance, settings: Settings) -> Settings:
    paper, stores = settings.preset == "paper", _stores(instance)
    cores = None if is_cluster(settings.address) else usable_cores()  # a cluster's may change during the run
    workers = (settings.workers or cores) if settings.method == "popmusic" else 1
    if settings.optimiser is not None and not settings.has_search:
        raise InputError(f"The method {settings.method} has no subproblems. Leave out optimiser, or method.")
    shards = _shards(instance, settings)
    r = settings.r_for(stores) or (_PAPER_R if paper else _default_r(instance, stores, shards))
    settings = replace(settings, workers=workers, r=r, shards=shards)
    single_pass, least_gain = is_single_pass(stores, settings), 0.0
    if single_pass and settings.time_limit is not None:
        least_gain = 1.0  # no gain puts parts back, because the later rounds revisit them all
    elif single_pass:
        least_gain = _GAIN_WORTH_A_REVISIT * min(1.0, r / stores) / max(1.0, shards / 2)
    elif instance.is_forecast and settings.time_limit is None and not _follows_paper(settings):
        single_pass, least_gain = True, _GAIN_WORTH_A_REVISIT_IN_FORECAST
    return replace(
        settings,
        variant=settings.variant or ("fast" if single_pass else "classic"),
        least_gain=least_gain if settings.least_gain is None else settings.least_gain,
        iterations=settings.iterations or (_PAPER_ITERATIONS if _follows_paper(settings) else 1),
    )


def is_single_pass(stores: int, settings: Settings) -> bool:
    """Whether the instance is so large that a round should visit each part about once."""
    return not _follows_paper(settings) and (settings.shards != 1 or stores > _LARGE_NETWORK)


def most_workers(instance: Instance, settings: Settings) -> int:
    """The settings' workers, or else as many as there can be subproblems with no part in common."""
    assert settings.r is not None
    shard_pairs = max(1, (settings.shards or 1) // 2)
    return settings.workers or math.ceil(_stores(instance) / settings.r) * shard_pairs


def gains_from_ray(instance: Instance, settings: Settings) -> bool:
    """Whether actors on this machine repay their start and their replicas, where threads need neither."""
    if _stores(instance) <= (settings.r or 0) and settings.shards == 1:  # one subproblem at a time
        return False
    workers, cells = settings.workers or 1, len(instance.contents) * instance.periods * len(instance.servers)
    have_room = (
        workers * (2 * cells + _REPLICA_BYTES_PER_REQUEST * len(instance.requests)) < memory_bytes() / 2
    )
    return have_room and (session_is_open() or (workers > _MOST_THREADS and settings.optimiser is None))


def _stores(instance: Instance) -> int:
    return int(np.count_nonzero(instance.servers.disk_mb))


def _follows_paper(settings: Settings) -> bool:
    return settings.preset == "paper" or settings.method == "ilsam"


def _shards(instance: Instance, settings: Settings) -> int:
    if settings.preset is None and settings.method == "popmusic" and not settings.far_part:
        return max(1, min(settings.shards or usual_shards(instance), len(instance.contents)))
    if (settings.shards or 1) > 1:
        raise InputError(
            "shards (--shards) need the method popmusic, without --preset or --far-part. Leave one out."
        )
    return 1


def _default_r(instance: Instance, stores: int, shards: int) -> int:
    """With shards, as many servers as fit in a subproblem, since there the contents are what is divided."""
    if shards == 1:
        return DEFAULT_R
    fitting = int(MOST_CELLS * shards / (2 * len(instance.contents) * instance.periods))
    return min(stores, max(DEFAULT_R, fitting), _LARGE_NETWORK)
