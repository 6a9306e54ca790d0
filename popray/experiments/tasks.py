"""What a worker does for an experiment: a whole run, or an instance's shared start."""

from typing import NamedTuple

from popray import methods, solver
from popray.cdn.instance import Instance
from popray.cdn.model import build_model
from popray.cdn.plan import Plan
from popray.cdn.sample import sample_instance
from popray.cdn.saving import save_master
from popray.cdn.warmup import load_kernels
from popray.errors import PoprayError
from popray.experiments.subjects import Arrays, Subject, run_on
from popray.popmusic.pool import Budget
from popray.result import Searched
from popray.running import Running
from popray.settings import Settings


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

    def __call__(self) -> Searched:
        result = run_on(*self)
        if result.stop == "interrupted":  # in the caller's own process; such a run is not finished
            raise KeyboardInterrupt
        return result


def perform(task: MakeStart | MakeRun, *_: object) -> Arrays | Searched | str:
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
    solver.run(sample_instance(), Running(Settings(workers=1, max_subproblems=0)))
