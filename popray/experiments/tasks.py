"""What a worker does for an experiment: a whole run, or an instance's shared start."""

from typing import NamedTuple

from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.cdn.model.plan import Plan
from popray.cdn.model.sample import sample_instance
from popray.cdn.solution.serialisation import save_master
from popray.cdn.warmup import load_kernels
from popray.common.budget import Budget
from popray.errors import PoprayError
from popray.experiments.subjects import Arrays, Subject, run_on
from popray.run.context import RunContext
from popray.run.result import SearchResult
from popray.run.settings import Settings
from popray.solver import methods, runner


class MakeStart(NamedTuple):
    instance: Instance

    def __call__(self) -> Arrays:
        model = build_model(self.instance)
        return save_master(
            methods.first_plan(self.instance, model, Settings(method="hnh", workers=1), Budget())
        )


class MakeRun(NamedTuple):
    subject: Subject
    settings: Settings
    plan: Plan | None  # the user's start
    shared: Arrays | None  # the start that MakeStart made

    def __call__(self) -> SearchResult:
        result = run_on(*self)
        if result.stop == "interrupted":  # in the caller's own process; such a run is not finished
            raise KeyboardInterrupt
        return result


def perform(task: MakeStart | MakeRun, *_: object) -> Arrays | SearchResult | str:
    """As a pool's optimiser. A failure that popray foresaw comes back as its message, with no traceback."""
    try:
        return task()
    except PoprayError as error:
        return str(error)
    except MemoryError:
        return "It ran out of memory. Use fewer --workers, or a larger machine."


def prepare() -> None:
    """Load all that a run loads, so that a worker's first run is timed like its later ones."""
    load_kernels()
    runner.run(sample_instance(), RunContext(Settings(workers=1, max_subproblems=0)))
