"""popray plans a content delivery network at least cost.

    result = popray.solve("instances/disk-20", time_limit=10)
    popray.write_result(result, "runs/mine")

The names in `__all__` are the public surface; `docs/library.md` describes them.
"""

from popray.common.version import __version__ as __version__

# Not imported from typing, which is slow to load: the command cannot catch Ctrl-C until this file has run.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from popray.applying.steps import ApplyResult as ApplyResult
    from popray.cdn.model.instance import Instance as Instance
    from popray.cdn.model.plan import Plan as Plan
    from popray.cdn.subproblem.neighbourhood import Neighbourhood as Neighbourhood
    from popray.common.budget import Budget as Budget
    from popray.cvrp.problem import CVRP as CVRP
    from popray.errors import (
        InputError as InputError,
        NoPlanError as NoPlanError,
        PoprayError as PoprayError,
        PoprayWarning as PoprayWarning,
        SearchFailed as SearchFailed,
    )
    from popray.experiments.progress import ExperimentProgress as ExperimentProgress
    from popray.experiments.results import Experiment as Experiment
    from popray.generator import generate as generate
    from popray.io.instance.files import (
        make_instance as make_instance,
        read_instance as read_instance,
        write_instance as write_instance,
    )
    from popray.io.plans import read_plan as read_plan, write_plan as write_plan
    from popray.library.apply import apply as apply, inventory as inventory
    from popray.library.bound import Bound as Bound, bound as bound
    from popray.library.check import CheckResult as CheckResult, check as check
    from popray.library.check_problem import check_problem as check_problem
    from popray.library.experiment import experiment as experiment
    from popray.library.export import Exported as Exported, export as export
    from popray.library.forecast import Forecast as Forecast, forecast as forecast
    from popray.library.import_logs import import_logs as import_logs
    from popray.library.import_networks import (
        import_latency as import_latency,
        import_topology as import_topology,
    )
    from popray.library.optimise import optimise as optimise
    from popray.library.replay import replay as replay
    from popray.library.report import report as report
    from popray.library.route import route as route
    from popray.library.solve import solve as solve
    from popray.library.tradeoff import Tradeoff as Tradeoff, tradeoff as tradeoff
    from popray.library.turn import Turn as Turn, turn as turn
    from popray.pmedian.matrix_problem import MatrixPMedian as MatrixPMedian
    from popray.pmedian.problem import PMedian as PMedian
    from popray.popmusic.problem import Merged as Merged, Problem as Problem
    from popray.popmusic.problem_check import ProblemCheck as ProblemCheck
    from popray.popmusic.progress import Progress as Progress
    from popray.replaying.folder import Replay as Replay
    from popray.solving.any_problem import Optimised as Optimised
    from popray.solving.cdn.result import Result as Result
    from popray.solving.cdn.shared_workers import Workers as Workers
    from popray.solving.folder import write_result as write_result

# Each name is imported on first use, so that `popray --help` and the workers load only what they need.
_HOMES = {
    "library.apply": ["apply", "inventory"],
    "library.bound": ["Bound", "bound"],
    "library.check": ["CheckResult", "check"],
    "library.check_problem": ["check_problem"],
    "library.experiment": ["experiment"],
    "library.export": ["Exported", "export"],
    "library.forecast": ["Forecast", "forecast"],
    "library.import_logs": ["import_logs"],
    "library.import_networks": ["import_latency", "import_topology"],
    "library.optimise": ["optimise"],
    "library.replay": ["replay"],
    "library.report": ["report"],
    "library.route": ["route"],
    "library.solve": ["solve"],
    "library.tradeoff": ["Tradeoff", "tradeoff"],
    "library.turn": ["Turn", "turn"],
    "applying.steps": ["ApplyResult"],
    "cdn.model.instance": ["Instance"],
    "cdn.model.plan": ["Plan"],
    "cdn.subproblem.neighbourhood": ["Neighbourhood"],
    "common.budget": ["Budget"],
    "cvrp.problem": ["CVRP"],
    "errors": ["InputError", "NoPlanError", "PoprayError", "PoprayWarning", "SearchFailed"],
    "experiments.progress": ["ExperimentProgress"],
    "experiments.results": ["Experiment"],
    "generator": ["generate"],
    "io.instance.files": ["make_instance", "read_instance", "write_instance"],
    "io.plans": ["read_plan", "write_plan"],
    "pmedian.matrix_problem": ["MatrixPMedian"],
    "pmedian.problem": ["PMedian"],
    "popmusic.problem": ["Merged", "Problem"],
    "popmusic.problem_check": ["ProblemCheck"],
    "popmusic.progress": ["Progress"],
    "replaying.folder": ["Replay"],
    "solving.folder": ["write_result"],
    "solving.any_problem": ["Optimised"],
    "solving.cdn.result": ["Result"],
    "solving.cdn.shared_workers": ["Workers"],
}

if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt name
    __all__ = sorted(["__version__", *(name for names in _HOMES.values() for name in names)])

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"popray.{home}"), name)
        raise AttributeError(f"module 'popray' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
