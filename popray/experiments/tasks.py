"""The tasks that workers run for an experiment: a whole run, or building an instance's start plan."""

import pickle
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popray.cdn.initial.first_plan import online_plan
from popray.cdn.model.crew import Crew
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.cdn.model.plan import Plan
from popray.cdn.model.sample import sample_instance
from popray.cdn.solution.serialisation import load_master, save_master
from popray.cdn.warmup import load_kernels
from popray.common.budget import Budget
from popray.errors import PoprayError
from popray.popmusic.problem import Problem
from popray.solving.any_problem import run_built
from popray.solving.cdn import runner
from popray.solving.cdn.defaults import with_defaults
from popray.solving.context import RunContext
from popray.solving.result import SearchResult
from popray.solving.settings import Settings
from popray.workers.pickling import pack

Arrays = dict[str, np.ndarray]


def build_start(instance: Instance) -> Arrays:
    return save_master(online_plan(instance, Crew(build_model(instance)), Budget()))


class RunTask(NamedTuple):
    problem: Instance | Problem
    settings: Settings
    plan: Plan | None  # the user's start plan
    shared_start: Arrays | None  # from `build_start`

    def __call__(self) -> SearchResult:
        problem, settings, ready = self.problem, self.settings, None
        result: SearchResult
        if isinstance(problem, Instance):
            if self.shared_start is not None:
                model = build_model(problem, with_defaults(problem, settings).shards or 1)
                ready = model, load_master(model, self.shared_start)
            result = runner.run(problem, RunContext(settings), start=self.plan, ready=ready)
        else:  # a run changes its problem in place, so it gets a copy
            result = run_built(pickle.loads(pack(problem)), RunContext(settings))
        if result.stop == "interrupted":  # Ctrl-C reached a run in the caller's process
            raise KeyboardInterrupt
        return result


def run_task(task: Callable[[], Arrays | SearchResult], *_: object) -> Arrays | SearchResult | str:
    """The pool calls this in place of an optimiser. An expected error is returned as its message alone."""
    try:
        return task()
    except PoprayError as error:
        return str(error)
    except MemoryError:
        return "It ran out of memory. Use fewer --workers, or a larger machine."


def prepare() -> None:
    """Warm up a worker, so that its first run is timed like its later ones."""
    load_kernels()
    runner.run(sample_instance(), RunContext(Settings(workers=1, max_subproblems=0)))
