"""A simulation of many workers: the real driver on real Ray, with stand-ins that replay a recorded search."""

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks import page
from benchmarks.commands import generated
from benchmarks.journal import Figures, Saved
from benchmarks.processes import ROOT
from benchmarks.sections.scale import LARGEST
from benchmarks.trials import Places, Trial

_POOLS = ((16, 1), (64, 1), (256, 1), (64, 3))  # workers, and Ray nodes


def trials(places: Places) -> Iterator[Trial]:
    small = generated(places.results, "disk-600", "--servers=600")
    yield Trial(
        "simulation small", 20, partial(_stand_ins, "record", small, places.results / "small.pickle", 32)
    )
    instance = generated(places.results, LARGEST.name, LARGEST.flags)
    recording = places.results / "recording.pickle"
    yield Trial("simulation recording", 510, partial(_stand_ins, "record", instance, recording, 256))
    for workers, nodes in _POOLS:
        yield Trial(
            f"simulation {workers} {nodes}", 45, partial(_stand_ins, "replay", recording, workers, nodes)
        )


def _stand_ins(*words: object) -> Figures:
    """It starts a Ray cluster of its own, which the wrapper keeps from reaching beyond this machine."""
    command = [str(ROOT / "tests/offline"), sys.executable, "-m", "benchmarks.stand_ins", *map(str, words)]
    return dict(json.loads(subprocess.check_output(command, cwd=ROOT).splitlines()[-1]))


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    rows = [
        [
            *(f"{workers}", f"{nodes}", f"{run['seconds']:.1f}", f"{run['speed_up']:.1f}"),
            *(f"{run[share]:.0%}" for share in ("driver_busy_share", "cores_busy_share")),
        ]
        for workers, nodes in _POOLS
        for run in [saved[f"simulation {workers} {nodes}"]]
    ]
    header = ["stand-ins", "Ray nodes", "seconds", "speed-up", "driver busy", "both cores busy"]
    runs = {
        "600 servers, 32 threads": saved["simulation small"],
        "10,000 servers, 256 threads": saved["simulation recording"],
    }
    recordings = [
        [
            *(
                title,
                f"{run['jobs']:,}",
                f"{run['seconds']:.0f}",
                f"{run['under_way']:.0f}",
                f"{run['cost']:,.0f}",
            ),
            *(
                f"{run['repaired_share']:.1%}",
                f"{run['dropped_share']:.1%}",
                f"{1000 * run['apply_seconds']:.2f}",
            ),
        ]
        for title, run in runs.items()
    ]
    titles = [
        "recording",
        "subproblems",
        "workers' seconds",
        "under way",
        "cost",
        "repaired",
        "dropped",
        "ms to apply",
    ]
    return {"recordings": page.table(titles, recordings), "simulation": page.table(header, rows)}
