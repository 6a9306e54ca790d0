"""popray plans a content delivery network at least cost.

    result = popray.solve("instances/disk-20", time_limit=10)
    popray.write_result(result, "runs/mine")

The names in `__all__` are the public surface; `docs/library.md` describes them.
"""

from popray.common.version import __version__

# Not imported from typing, which is slow to load: the command cannot catch Ctrl-C until this file has run.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from popray.applying.steps import Applied
    from popray.cdn.model.instance import Instance
    from popray.cdn.model.plan import Plan
    from popray.cdn.subproblem.neighbourhood import Neighbourhood
    from popray.common.budget import Budget
    from popray.cvrp.problem import CVRP
    from popray.errors import InputError, NoPlanError, PoprayError, PoprayWarning, SearchFailed
    from popray.experiments.progress import ExperimentProgress
    from popray.experiments.results import Experiment
    from popray.generator import generate
    from popray.io.instance.files import make_instance, read_instance, write_instance
    from popray.io.plans import read_plan, write_plan
    from popray.library.apply import apply, inventory
    from popray.library.bound import Bound, bound
    from popray.library.check import CheckResult, check
    from popray.library.check_problem import check_problem
    from popray.library.experiment import experiment
    from popray.library.export import Exported, export
    from popray.library.forecast import Forecast, forecast
    from popray.library.import_logs import import_logs
    from popray.library.import_networks import import_latency, import_topology
    from popray.library.optimise import optimise
    from popray.library.replay import replay
    from popray.library.report import report
    from popray.library.route import route
    from popray.library.solve import solve
    from popray.library.tradeoff import Tradeoff, tradeoff
    from popray.library.turn import Turn, turn
    from popray.pmedian.matrix_problem import MatrixPMedian
    from popray.pmedian.problem import PMedian
    from popray.popmusic.problem import Merged, Problem
    from popray.popmusic.problem_check import ProblemCheck
    from popray.popmusic.progress import Progress
    from popray.replaying.folder import Replay
    from popray.solving.any_problem import Optimised
    from popray.solving.cdn.result import Result
    from popray.solving.cdn.shared_workers import Workers
    from popray.solving.folder import write_result

__all__ = [
    "CVRP",
    "Applied",
    "Bound",
    "Budget",
    "CheckResult",
    "Experiment",
    "ExperimentProgress",
    "Exported",
    "Forecast",
    "InputError",
    "Instance",
    "MatrixPMedian",
    "Merged",
    "Neighbourhood",
    "NoPlanError",
    "Optimised",
    "PMedian",
    "Plan",
    "PoprayError",
    "PoprayWarning",
    "Problem",
    "ProblemCheck",
    "Progress",
    "Replay",
    "Result",
    "SearchFailed",
    "Tradeoff",
    "Turn",
    "Workers",
    "__version__",
    "apply",
    "bound",
    "check",
    "check_problem",
    "experiment",
    "export",
    "forecast",
    "generate",
    "import_latency",
    "import_logs",
    "import_topology",
    "inventory",
    "make_instance",
    "optimise",
    "read_instance",
    "read_plan",
    "replay",
    "report",
    "route",
    "solve",
    "tradeoff",
    "turn",
    "write_instance",
    "write_plan",
    "write_result",
]

if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt name

    def __getattr__(name: str) -> object:
        """Run one of the imports above on first use, so that --help and workers load only what they need."""
        import ast
        from importlib import import_module

        for node in ast.walk(ast.parse(__spec__.loader.get_source(__name__))) if name in __all__ else ():
            if isinstance(node, ast.ImportFrom) and any(alias.name == name for alias in node.names):
                return globals().setdefault(name, getattr(import_module(node.module), name))
        raise AttributeError(f"module 'popray' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
