"""popray plans a content delivery network at least cost.

    result = popray.solve("instances/disk-20", time_limit=10)
    popray.write_result(result, "runs/mine")

The names in `__all__` are the public surface; `docs/library.md` describes them.
"""

__version__ = "0.1.0"

# Not imported from typing, which is slow to load: the command cannot catch Ctrl-C until this file has run.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from popray.bounding import Bound, bound
    from popray.cdn.instance import Instance
    from popray.cdn.neighbourhood import Neighbourhood
    from popray.cdn.plan import Plan
    from popray.checking import CheckResult, check
    from popray.contracts import check_problem
    from popray.errors import InputError, NoPlanError, PoprayError, PoprayWarning, SearchFailed
    from popray.experiments.conducting import experiment
    from popray.experiments.progress import ExperimentProgress
    from popray.experiments.results import Experiment
    from popray.exporting import Exported, export
    from popray.formats.importers.logs.importing import import_logs
    from popray.formats.instances import make_instance, read_instance, write_instance
    from popray.formats.plans import read_plan, write_plan
    from popray.formats.runs import write_result
    from popray.generator import generate
    from popray.networks import import_latency, import_topology
    from popray.optimising import Optimised, optimise
    from popray.pmedian.problem import PMedian
    from popray.popmusic.contract import ProblemCheck
    from popray.popmusic.events import Progress
    from popray.popmusic.pool import Budget
    from popray.popmusic.problem import Problem
    from popray.reporting.writing import report
    from popray.result import Result
    from popray.routing import route
    from popray.solver import solve

__all__ = [
    "Bound",
    "Budget",
    "CheckResult",
    "Experiment",
    "ExperimentProgress",
    "Exported",
    "InputError",
    "Instance",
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
    "Result",
    "SearchFailed",
    "__version__",
    "bound",
    "check",
    "check_problem",
    "experiment",
    "export",
    "generate",
    "import_latency",
    "import_logs",
    "import_topology",
    "make_instance",
    "optimise",
    "read_instance",
    "read_plan",
    "report",
    "route",
    "solve",
    "write_instance",
    "write_plan",
    "write_result",
]

# Loaded on first use, so that `popray --help` and each worker pay only for what they need.
_HOMES = {
    "bounding": ["Bound", "bound"],
    "cdn.instance": ["Instance"],
    "cdn.neighbourhood": ["Neighbourhood"],
    "cdn.plan": ["Plan"],
    "checking": ["CheckResult", "check"],
    "contracts": ["check_problem"],
    "errors": ["InputError", "NoPlanError", "PoprayError", "PoprayWarning", "SearchFailed"],
    "experiments.conducting": ["experiment"],
    "experiments.progress": ["ExperimentProgress"],
    "experiments.results": ["Experiment"],
    "formats.importers.logs.importing": ["import_logs"],
    "exporting": ["Exported", "export"],
    "formats.instances": ["make_instance", "read_instance", "write_instance"],
    "formats.plans": ["read_plan", "write_plan"],
    "formats.runs": ["write_result"],
    "generator": ["generate"],
    "networks": ["import_latency", "import_topology"],
    "optimising": ["Optimised", "optimise"],
    "pmedian.problem": ["PMedian"],
    "popmusic.contract": ["ProblemCheck"],
    "popmusic.events": ["Progress"],
    "popmusic.pool": ["Budget"],
    "popmusic.problem": ["Problem"],
    "reporting.writing": ["report"],
    "result": ["Result"],
    "routing": ["route"],
    "solver": ["solve"],
}

if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt name

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"popray.{home}"), name)
        raise AttributeError(f"module 'popray' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
