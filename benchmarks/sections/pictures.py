"""Redraws the pictures of the README and the guides."""

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import popray
from benchmarks.commands import call
from benchmarks.journal import Figures, Saved
from benchmarks.processes import ROOT
from benchmarks.samples.synthetic_logs import requests, write_log
from benchmarks.trials import Places, Trial
from popray import plots

_NAMES = "report.png", "tradeoff.png"


def trials(places: Places) -> Iterator[Trial]:
    yield Trial("picture of a report", 15, partial(call, draw_report, places.results / _NAMES[0]))
    yield Trial("picture of a trade-off", 15, partial(call, draw_tradeoff, places.results / _NAMES[1]))


def draw_report(path: str) -> Figures:
    """A day of a synthetic log at 24 sites: the plan's map, and its cost beside that of LRU caches."""
    with tempfile.TemporaryDirectory() as scratch:
        log, instance = Path(scratch, "day.log"), Path(scratch, "day")
        write_log(log, "cloudfront", requests(20_000, 60, 24, day=0))
        popray.write_instance(popray.import_logs(log).instance, instance)
        popray.write_result(popray.solve(instance, workers=1, max_subproblems=24), Path(scratch, "plan"))
        figure = Figure((11, 3.4), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=(2, 1))
        plots.network(Path(scratch, "plan"), left)
        plots.costs(Path(scratch, "plan"), right)
        figure.savefig(path, dpi=100)
    return {}


def draw_tradeoff(path: str) -> Figures:
    with tempfile.TemporaryDirectory() as out:
        picture = popray.tradeoff(ROOT / "instances/cloud-12", out).picture
        assert picture is not None
        shutil.copyfile(picture, path)
    return {}


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    (images := places.pages / "docs/images").mkdir(parents=True, exist_ok=True)
    for name in _NAMES:
        shutil.copyfile(places.results / name, images / name)
    return {}
