"""The steps of an experiment that differ between a CDN instance and any other `Problem`."""

import pickle
from typing import Any

import numpy as np

from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.cdn.model.plan import Plan
from popray.cdn.solution.serialisation import load_master
from popray.errors import InputError
from popray.experiments.design import ExperimentSetting
from popray.popmusic.problem import Problem, digest_of
from popray.solving import any_problem
from popray.solving.cdn import runner
from popray.solving.cdn.defaults import with_defaults
from popray.solving.context import RunContext
from popray.solving.result import SearchResult
from popray.solving.settings import Settings
from popray.workers.pickling import pack

AnyProblem = Instance | Problem
Arrays = dict[str, np.ndarray]


def describe(problem: AnyProblem) -> dict[str, Any]:
    """The problem's entry in the experiment's manifest."""
    if not isinstance(problem, Instance):
        parts = int(problem.parts)
        return {"source": None, "fingerprint": digest_of(problem), "servers": parts, "parts": parts}
    return {
        "source": problem.source,
        "fingerprint": fingerprint(problem),
        "servers": len(problem.servers),
        "parts": int(np.count_nonzero(problem.servers.disk_mb)),
    }


def require_compatible(problem: AnyProblem, setting: ExperimentSetting) -> None:
    if not isinstance(problem, Instance):
        any_problem.require_general(setting.values)
        if setting.start is not None:
            raise InputError("start is for CDN instances only: a Problem holds its own. Leave it out.")


def run_problem(
    problem: AnyProblem, settings: Settings, plan: Plan | None, shared_start: Arrays | None
) -> SearchResult:
    """`plan` is the user's start plan, and `shared_start` the one that the experiment built."""
    if not isinstance(problem, Instance):
        copy = pickle.loads(pack(problem))
        return any_problem.run(lambda _: copy, copy.parts, RunContext(settings))
    ready = None
    if shared_start is not None:
        model = build_model(problem, with_defaults(problem, settings).shards or 1)
        ready = model, load_master(model, shared_start)
    return runner.run(problem, RunContext(settings), start=plan, ready=ready)
