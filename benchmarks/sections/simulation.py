"""A simulation of many workers: the real driver on real Ray, with stand-ins that replay a recorded search."""

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import page
from benchmarks.commands import generated
from benchmarks.journal import Figures, Saved
from benchmarks.processes import ROOT
from benchmarks.sections.scale import LARGEST
from benchmarks.trials import Places, Trial

_WORKERS = (16, 32, 64, 256)


def trials(places: Places) -> Iterator[Trial]:
    instance = generated(places.results, LARGEST.name, LARGEST.flags)
    recording = places.results / "recording.pickle"
    yield Trial("simulation recording", 510, partial(_stand_ins, "record", instance, recording, 256))
    for workers in _WORKERS:
        yield Trial(f"simulation {workers}", 45, partial(_stand_ins, "replay", recording, workers, 1))


def _stand_ins(*words: object) -> Figures:
    """It starts a Ray cluster of its own, which the wrapper keeps from reaching beyond this machine."""
    command = [str(ROOT / "tests/offline"), sys.executable, "-m", "benchmarks.stand_ins", *map(str, words)]
    return dict(json.loads(subprocess.check_output(command, cwd=ROOT).splitlines()[-1]))


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    runs, recorded = [saved[f"simulation {workers}"] for workers in _WORKERS], saved["simulation recording"]
    _draw([run["speed_up"] for run in runs], places.pages / "docs/images/scaling.png")
    rows = [
        ["speed-up", *(f"{run['speed_up']:.1f}" for run in runs)],
        ["both cores busy", *(f"{run['cores_busy_share']:.0%}" for run in runs)],
    ]
    note = (
        f"Of the {recorded['jobs']:,} recorded subproblems, {recorded['repaired_share']:.0%} needed a "
        f"repair and {recorded['dropped_share']:.0%} were dropped."
    )
    return {"simulation": f"{page.table(['stand-ins', *map(str, _WORKERS)], rows)}\n\n{note}"}


def _draw(speed_ups: list[float], path: Path) -> None:
    figure = Figure((6.4, 2.3), layout="constrained")
    ax = figure.subplots()
    ax.plot([1, _WORKERS[-1]], [1, _WORKERS[-1]], ":", color="grey", label="ideal")
    ax.plot([1, *_WORKERS], [1, *speed_ups], "o-", label="10,000 servers, simulated on two cores")
    for workers, speed_up in zip(_WORKERS, speed_ups, strict=True):
        ax.annotate(
            f"{speed_up:.0f}×", (workers, speed_up), (0, -15), textcoords="offset points", ha="center"
        )
    ax.set(xscale="log", yscale="log", xlabel="workers", ylabel="speed-up")
    ax.set_xticks([1, 4, *_WORKERS], map(str, [1, 4, *_WORKERS]))
    ax.set_yticks([1, 10, 100], ["1", "10", "100"])
    ax.minorticks_off()
    ax.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
