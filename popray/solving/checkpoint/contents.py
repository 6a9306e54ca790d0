"""What a checkpoint holds of the search: the driver's state, and the problem's solution.

The keys here are checkpoint format 1. A key may be added if it has a default; any other change needs a new
format, and a way to read the old one.
"""

import math
from dataclasses import asdict

import numpy as np

from popray.errors import InputError
from popray.popmusic.parts import Parts
from popray.popmusic.portfolio import StrategyRecord
from popray.popmusic.problem import Problem, saved_copy
from popray.popmusic.seed_queue import SeedQueue
from popray.popmusic.state import Claim, Counts, RunState
from popray.popmusic.trace import Trace
from popray.solving.checkpoint.file import Snapshot

_SOLUTION = "solution."  # the prefix of the arrays from `Problem.save`
_CLAIM_KEYS = ("ticket", "parts", "round", "gains")  # for the first fields of `Claim`, in order
_COST_TOLERANCE = 1e-6  # relative


def snapshot_of(state: RunState, problem: Problem, seconds: float, in_merge: bool) -> Snapshot:
    values = {
        "start_cost": state.start_cost,
        "is_draft": state.is_draft,
        "seconds": state.earlier_seconds + seconds,
        "counts": asdict(state.counts),
        "flights": [dict(zip(_CLAIM_KEYS, claim, strict=False)) for claim in state.claims.values()],
        "flight_strategies": [claim.strategy for claim in state.claims.values()],
        "strategies": [asdict(record) for record in state.strategies],
        "trace_stride": state.trace.stride,
        "parts": len(Parts(problem)),
        "cost": None if in_merge else float(problem.cost),
    }
    arrays = {"seeds": np.array(list(state.seeds), np.int64), "trace": state.trace.packed()}
    return Snapshot(values, arrays | {_SOLUTION + name: array for name, array in problem.save().items()})


def is_draft(snapshot: Snapshot | None) -> bool:
    return snapshot is not None and bool(snapshot.values.get("is_draft"))


def saved_state(snapshot: Snapshot) -> RunState:
    values, arrays = snapshot
    strategies = values.get("flight_strategies") or [0] * len(values["flights"])
    claims = [
        Claim(*(claim[key] for key in _CLAIM_KEYS))._replace(strategy=strategy)
        for claim, strategy in zip(values["flights"], strategies, strict=True)
    ]
    return RunState(
        start_cost=values["start_cost"],
        seeds=SeedQueue(arrays["seeds"].tolist(), (part for claim in claims for part in claim.parts)),
        counts=Counts(**values["counts"]),
        claims={claim.number: claim for claim in claims},
        trace=Trace.unpacked(arrays["trace"], values["trace_stride"]),
        strategies=[StrategyRecord(**record) for record in values.get("strategies", [])],
        earlier_seconds=values["seconds"],
    )


def saved_solution(snapshot: Snapshot) -> dict[str, np.ndarray]:
    """The arrays that `Problem.save` returned."""
    arrays = snapshot.arrays.items()
    return {name.removeprefix(_SOLUTION): array for name, array in arrays if name.startswith(_SOLUTION)}


def restore_solution(problem: Problem, snapshot: Snapshot) -> None:
    """Give a problem the saved solution. If that does not fit it or has another cost, the data differs."""
    before, parts, cost = saved_copy(problem), snapshot.values["parts"], snapshot.values["cost"]
    try:
        problem.restore(saved_solution(snapshot))
        has_cost = cost is None or math.isclose(problem.cost, cost, rel_tol=_COST_TOLERANCE)
        if len(Parts(problem)) != parts or not has_cost:
            raise ValueError(f"restored, it costs {problem.cost}; saved, it cost {cost}")
    except (ValueError, IndexError, KeyError) as error:
        problem.restore(before)
        raise InputError(
            "The checkpoint is of other data. Resume with the run's own data, or begin a new run."
        ) from error
    claimed = [part for claim in snapshot.values["flights"] for part in claim["parts"]]
    if lost := {*snapshot.arrays["seeds"].tolist(), *claimed}.difference(Parts(problem).numbers):
        raise InputError(f"restore did not bring back part {min(lost)}. Have save keep the parts' numbers.")
