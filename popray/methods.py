"""What each method and preset means: its start, its subproblems and its stop."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from popray.cdn.construction import construct
from popray.cdn.hnh import place_online
from popray.cdn.ilsam.optimiser import Ilsam
from popray.cdn.instance import Instance
from popray.cdn.lru import simulate_lru
from popray.cdn.market.optimiser import FOR_SHARDS, MarketFirst
from popray.cdn.master import Master
from popray.cdn.model import Model, build_model
from popray.cdn.neighbourhood import Placing
from popray.cdn.problem import DeliveryProblem, WholeProblem
from popray.cdn.router import route_placement
from popray.cdn.shards import usual_shards
from popray.errors import InputError
from popray.popmusic.pool import Budget
from popray.popmusic.rules import Rules
from popray.runtime import usable_cores
from popray.settings import Settings

_PAPER_R, _PAPER_ITERATIONS, _PAPER_TRIP = 6, 40, 10.0
_R, _LARGEST_R, _ITERATIONS = 8, 24, 1
_LARGE_NETWORK = 256  # stores
_WIDE_R, _WIDEST_R = 20, 40
_WIDE_TRIP, _WIDE_WORK = 900.0, 2.6e6  # work for each arc, and at most for each server
_AMPLE_TIME, _FEW_LANES = 0.1, 4  # with so many core-seconds a store, on so few workers, narrow is better
_WORTH_A_RETURN = 0.05  # of a wide neighbourhood's share of the cost: a gain that puts its parts back in O
_CLUSTER_LANES = 8  # workers to plan for, where their number is not known
_CELLS = 6_000_000  # servers × contents × periods in a subproblem
_LONGEST_MARKET = 60.0  # seconds
_LEAST_ROUND = 8e7  # work for one pass over O: small instances can afford a harder search


def with_defaults(instance: Instance, settings: Settings) -> Settings:
    paper, stores = settings.preset == "paper", int(np.count_nonzero(instance.servers.disk_mb))
    as_printed = paper or settings.method == "ilsam"
    cores = None if settings.address else usable_cores()  # a cluster's may change during the run
    workers = (settings.workers or cores) if settings.method == "popmusic" else 1
    if settings.optimiser is not None and not searches(settings):
        raise InputError(f"The method {settings.method} has no subproblems. Leave out optimiser, or method.")
    whole_servers = paper or settings.method != "popmusic" or settings.far_part
    if whole_servers and (settings.shards or 1) > 1:
        raise InputError(
            "shards (--shards) go with none of --method, --preset and --far-part. Leave one out."
        )
    shards = (
        1 if whole_servers else max(1, min(settings.shards or usual_shards(instance), len(instance.contents)))
    )
    lanes = 2 if settings.deterministic else workers or _CLUSTER_LANES
    r = settings.r_for(stores) or (
        _PAPER_R if paper else _usual_r(instance, stores, shards, lanes, settings.time_limit)
    )
    sweeping = not as_printed and (shards > 1 or _is_wide(stores, r))
    least_gain = _WORTH_A_RETURN * min(1.0, r / stores) / max(1.0, shards / 2) if sweeping else 0.0
    if sweeping and settings.time_limit is not None:
        least_gain = 1.0  # the later rounds come back to every part
    return replace(
        settings,
        workers=workers,
        r=r,
        shards=shards,
        variant=settings.variant or ("fast" if sweeping else "classic"),
        least_gain=least_gain if settings.least_gain is None else settings.least_gain,
        iterations=settings.iterations or (_PAPER_ITERATIONS if as_printed else _ITERATIONS),
    )


def _usual_r(instance: Instance, stores: int, shards: int, lanes: int, time_limit: float | None) -> int:
    contents = len(instance.contents)
    if shards > 1:
        return min(stores, max(_R, int(_CELLS * shards / (2 * contents * instance.periods))), _LARGE_NETWORK)
    wide = min(_WIDEST_R, stores // max(12, 3 * lanes), _CELLS // max(1, 10 * contents * instance.periods))
    has_time = lanes <= _FEW_LANES and (time_limit or 0) * lanes >= _AMPLE_TIME * stores
    return max(_R * _scarcity(contents), wide if _is_wide(stores, wide) and not has_time else 0)


def _is_wide(stores: int, r: int) -> bool:
    """A few long searches of wide neighbourhoods, in place of many short ones that overlap."""
    return stores > _LARGE_NETWORK and r >= _WIDE_R


def _scarcity(contents: int) -> int:
    """With very few contents a server has little to decide, so a subproblem needs more servers."""
    return {1: 8, 2: 2}.get(contents, 1)


def most_workers(instance: Instance, settings: Settings) -> int:
    """Unless the settings say, as many as there can be subproblems with no server in common."""
    assert settings.r is not None
    return settings.workers or math.ceil(len(instance.servers) / settings.r) * max(
        1, (settings.shards or 1) // 2
    )


def searches(settings: Settings) -> bool:
    return settings.method in ("popmusic", "ilsam")


def model_for(instance: Instance, settings: Settings) -> Model:
    return build_model(instance, with_defaults(instance, settings).shards or 1)


def threads(settings: Settings) -> int:
    """For a first plan or a routing, while the workers have nothing to do."""
    return min(settings.workers or usable_cores(), usable_cores())


def first_plan(instance: Instance, model: Model, settings: Settings, budget: Budget) -> Master:
    if settings.method == "lru":
        return simulate_lru(instance, model)
    if settings.method == "hnh" or settings.preset == "paper":
        held = place_online(instance, model, budget.deadline)
    else:
        held = construct(
            instance, model, np.random.default_rng(settings.seed), lambda: budget.expired, threads(settings)
        )
    last_chance = Budget(deadline=max(budget.deadline, time.monotonic() + 1.0))  # enough for most routings
    return route_placement(model, held, lambda: last_chance.expired, threads(settings))


def problem_for(model: Model, master: Master, settings: Settings) -> DeliveryProblem:
    assert settings.iterations is not None
    if settings.optimiser is not None:
        in_parts = partial(DeliveryProblem, closed=settings.preset == "paper")
        return (WholeProblem if settings.method == "ilsam" else in_parts)(
            model, master, Placing(settings.optimiser)
        )
    if settings.preset == "paper":
        # On the whole instance ILSAM hands in each gain, so that the trace shows it, and is sent out again.
        whole = settings.method == "ilsam"
        as_printed = Ilsam(settings.iterations, _PAPER_TRIP, least_work=0.0, content_with_a_gain=whole)
        return (WholeProblem if whole else partial(DeliveryProblem, closed=True))(model, master, as_printed)
    if settings.method == "ilsam":
        return WholeProblem(model, master, MarketFirst(Ilsam(settings.iterations)))
    least_work = max(Ilsam.least_work, _LEAST_ROUND / model.network.stores)
    ilsam = Ilsam(settings.iterations, least_work=least_work)
    if _sweeps_widely(model, settings):
        ilsam = replace(ilsam, trip=_WIDE_TRIP, most_for_a_server=_WIDE_WORK)
    if len(model.shard_portion) > 1:
        return DeliveryProblem(model, master, MarketFirst(ilsam, FOR_SHARDS), portion=_safe_portion(settings))
    return DeliveryProblem(model, master, MarketFirst(ilsam))


def _safe_portion(settings: Settings) -> float:
    """n subproblems in flight overdraw what is free if each takes over about 1 / (e n) of what it finds."""
    if settings.deterministic:  # all shards are then in flight at once
        return 0.0
    in_flight = 1.5 * (settings.workers or _CLUSTER_LANES)
    return min(0.25, 1 / (math.e * (in_flight - 0.5)))


def _sweeps_widely(model: Model, settings: Settings) -> bool:
    is_ours = settings.preset is None and len(model.shard_portion) == 1
    return is_ours and settings.variant == "fast" and _is_wide(model.network.stores, settings.r or 0)


def rules_for(model: Model, settings: Settings) -> Rules:
    rules = settings.rules(model.network.stores)
    paper, sharded = settings.preset == "paper", len(model.shard_portion) > 1
    return replace(
        rules,
        size=rules.size * (2 if sharded else 1),
        largest=_LARGEST_R * _scarcity(len(model.contents)),
        strict=paper or sharded,
        time_limit=max(
            0.75 * rules.time_limit, rules.time_limit - _routing_seconds(model) - closing_seconds(model)
        ),
        more_rounds=rules.more_rounds and not paper,
        fewest=_R if _sweeps_widely(model, settings) else None,
        paced=settings.variant == "fast" and settings.least_gain == 1,
        longest_job=_LONGEST_MARKET if sharded else Rules.longest_job,
    )


def has_one_subproblem(instance: Instance, settings: Settings) -> bool:
    return len(instance.servers) <= (settings.r or 0) and settings.shards == 1


def _routing_seconds(model: Model) -> float:
    """A guess at the last routing, less what a run may take past its limit."""
    return max(0.0, 8e-6 * float(model.requests["on_time"].sum()) - 1.0)


def closing_seconds(model: Model) -> float:
    """Likewise at all that follows it: a checkpoint, the check and the writing."""
    return max(0.0, 6e-6 * float(model.requests["on_time"].sum()) - 1.5)
