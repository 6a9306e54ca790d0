"""`popray.experiment`: many runs side by side, and their tables."""

from collections.abc import Iterable, Mapping
from typing import Any

from popray.experiments.reading import make_design
from popray.experiments.results import Experiment
from popray.experiments.runner import Means, Watch, conduct
from popray.io.folders.uris import PathLike, locate


def experiment(
    instances: PathLike | Iterable[PathLike] | Mapping[str, Any],
    out: PathLike,
    *,
    seeds: str | int | Iterable[int] | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    marks: Iterable[float] | None = None,
    workers: int | None = None,
    address: str | None = None,
    format: str = "parquet",
    force: bool = False,
    callback: Watch | None = None,
    **common: Any,
) -> Experiment:
    """Run instances × settings × seeds side by side into the folder `out`, skipping what it has already.

    `instances` is folders, an experiment file, or a dict from names to instances or problems. `settings`
    maps names to arguments of `solve`, and further keywords hold for all of them. `callback` sees the
    progress a few times a second, and stops the experiment by returning True.
    `docs/experiments.md` has the rest.
    """
    design = make_design(instances, settings=settings, seeds=seeds, marks=marks, common=common)
    return conduct(design, locate(out), Means(workers, address, format, force), callback or (lambda _: None))
