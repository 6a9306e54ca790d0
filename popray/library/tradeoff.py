"""`popray.tradeoff`: the bill against delay, over a range of values of a millisecond."""

from collections.abc import Iterable
from functools import partial
from importlib.util import find_spec
from typing import Any

import pyarrow as pa

from popray.cdn.model.instance import Instance
from popray.experiments.delay_values import at_value, default_values, parse_values
from popray.experiments.design_parser import make_design
from popray.experiments.folder import ExperimentFolder
from popray.experiments.results import Experiment
from popray.experiments.runner import ExecutionOptions, ExperimentCallback, run_experiment
from popray.experiments.tradeoff import PICTURE, Tradeoff, point_name, write_points
from popray.io.folders.remote import remove
from popray.io.folders.uris import Location, PathLike, parse_location
from popray.io.instance.files import as_instance


def tradeoff(
    instance: Instance | PathLike,
    out: PathLike,
    *,
    values: str | float | Iterable[float] | None = None,
    seeds: str | int | Iterable[int] | None = None,
    workers: int | None = None,
    address: str | None = None,
    format: str = "parquet",
    force: bool = False,
    callback: ExperimentCallback | None = None,
    **settings: Any,
) -> Tradeoff:
    """Solve the instance with each of `values` as `costs.delay`, as an experiment in the folder `out`.

    `miss` and `late_per_ms` keep their ratio to `delay`. By default there are eleven values, chosen from the
    instance's prices, and one seed. Further keywords are arguments of `solve`. See `docs/prices.md`.
    """
    options = ExecutionOptions(workers, address, format, force)
    chosen = None if values is None else parse_values(values)
    instance = as_instance(instance)
    chosen = chosen or default_values(instance)
    if seeds is None and settings.get("seed") is None:
        seeds = 0
    instances = {point_name(value): at_value(instance, value) for value in chosen}
    design, place = make_design(instances, seeds=seeds, common=settings), parse_location(out)
    return draw_curve(run_experiment(design, place, options, callback or (lambda _: None)), place, chosen)


def draw_curve(experiment: Experiment, place: Location, values: list[float]) -> Tradeoff:
    folder = ExperimentFolder(place)
    with folder.reporting_write_errors():
        points = write_points(folder, values)
        return Tradeoff(points, _write_picture(folder, points), experiment)


def _write_picture(folder: ExperimentFolder, points: pa.Table) -> str | None:
    if not len(points) or find_spec("matplotlib") is None:
        remove(folder.place, PICTURE)  # an earlier one would show other points
        return None
    from popray.reporting.drawing import Drawing
    from popray.reporting.figures.tradeoff import both_delays

    with folder.writing(PICTURE) as file:
        file.write_bytes(Drawing(partial(both_delays, points), (10.0, 4.4), panels=2).rendered("png"))
    return str(folder.at(PICTURE))
