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
from popray.experiments.definitions import definition_of
from popray.experiments.design import ExperimentSetting
from popray.popmusic.parts import Parts
from popray.popmusic.problem import Problem, digest_of
from popray.solving import any_problem
from popray.solving.cdn import runner
from popray.solving.cdn.defaults import with_defaults
from popray.solving.context import RunContext
from popray.solving.recipe import Recipe
from popray.solving.result import SearchResult
from popray.solving.settings import Settings
from popray.workers.pickling import pack

AnyProblem = Instance | Problem
Arrays = dict[str, np.ndarray]


def describe(problem: AnyProblem | Recipe, built: Problem | None) -> dict[str, Any]:
    """The problem's entry in the experiment's manifest. `built` is from a recipe that some setting uses."""
    if isinstance(problem, Recipe):
        return {
            "source": str(problem.file),
            "fingerprint": problem.fingerprint(),
            "definition": problem.code_fingerprint(),
            "parts": 0 if built is None else len(Parts(built)),
            "best_known": problem.best_known or (None if built is None else any_problem.best_known_of(built)),
        }
    if not isinstance(problem, Instance):
        return {
            "source": None,
            "fingerprint": digest_of(problem),
            "definition": definition_of(problem),
            "parts": len(Parts(problem)),
            "best_known": any_problem.best_known_of(problem),
        }
    return {
        "source": problem.source,
        "fingerprint": fingerprint(problem),
        "servers": len(problem.servers),
        "parts": int(np.count_nonzero(problem.servers.disk_mb)),
    }


def require_compatible(problem: AnyProblem | Recipe, setting: ExperimentSetting) -> None:
    if setting.parameters and not isinstance(problem, Recipe):
        raise InputError(
            "parameters (--param) are for a class that problem (--problem) names. Leave them out."
        )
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
        return any_problem.run_built(copy, RunContext(settings))
    ready = None
    if shared_start is not None:
        model = build_model(problem, with_defaults(problem, settings).shards or 1)
        ready = model, load_master(model, shared_start)
    return runner.run(problem, RunContext(settings), start=plan, ready=ready)
