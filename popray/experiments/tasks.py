"""The tasks that workers run for an experiment: a whole run, or building an instance's start plan."""

from typing import NamedTuple

from popray.cdn.initial.first_plan import online_plan
from popray.cdn.model.crew import Crew
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.cdn.model.plan import Plan
from popray.cdn.model.sample import sample_instance
from popray.cdn.solution.serialisation import save_master
from popray.cdn.warmup import load_kernels
from popray.common.budget import Budget
from popray.errors import PoprayError
from popray.experiments.problem_kinds import AnyProblem, Arrays, run_problem
from popray.solving.cdn import runner
from popray.solving.context import RunContext
from popray.solving.result import SearchResult
from popray.solving.settings import Settings


class BuildStartTask(NamedTuple):
    instance: Instance

    def __call__(self) -> Arrays:
        crew = Crew(build_model(self.instance))
        return save_master(online_plan(self.instance, crew, Budget()))


class RunTask(NamedTuple):
    problem: AnyProblem
    settings: Settings
    plan: Plan | None  # the user's start plan
    shared_start: Arrays | None  # the result of BuildStartTask

    def __call__(self) -> SearchResult:
        result = run_problem(*self)
        if result.stop == "interrupted":  # Ctrl-C reached a run in the caller's process
            raise KeyboardInterrupt
        return result


def run_task(task: BuildStartTask | RunTask, *_: object) -> Arrays | SearchResult | str:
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
