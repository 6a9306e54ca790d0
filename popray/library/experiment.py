"""`popray.experiment`: many runs in parallel, and their summary tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from popray.experiments.design_parser import make_design
from popray.experiments.results import Experiment
from popray.experiments.runner import ExecutionOptions, ExperimentCallback, run_experiment
from popray.io.folders.uris import PathLike, parse_location


def experiment(
    instances: PathLike | Iterable[PathLike] | Mapping[str, Any],
    out: PathLike,
    *,
    seeds: str | int | Iterable[int] | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    marks: Iterable[float] | None = None,
    problem: str | None = None,
    best_known: Sequence[float] | None = None,
    workers: int | None = None,
    address: str | None = None,
    format: str = "parquet",
    force: bool = False,
    callback: ExperimentCallback | None = None,
    **common: Any,
) -> Experiment:
    """Run instances × settings × seeds in parallel into the folder `out`, skipping runs that it has.

    `instances` is folders, an experiment file, or a dict from names to instances or problems. `settings` maps
    names to arguments of `solve`, and further keywords apply to all settings. `callback` receives the
    progress a few times a second, and stops the experiment by returning True. See `docs/experiments.md` for
    details.
    """
    design = make_design(
        instances,
        settings=settings,
        seeds=seeds,
        marks=marks,
        problem=problem,
        best_known=best_known,
        common=common,
    )
    return run_experiment(
        design,
        parse_location(out),
        ExecutionOptions(workers, address, format, force),
        callback or (lambda _: None),
    )
