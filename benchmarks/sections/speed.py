"""What a second core gains, and what the first run pays for compiling."""

import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks import page
from benchmarks.commands import CORES, Made, generated, popray, solve
from benchmarks.journal import Figures, Saved
from benchmarks.processes import ROOT
from benchmarks.trials import SEEDS, Places, Trial

_SERVERS_IN_SOLVE, _SERVERS_IN_EXPERIMENT = 600, 100
_RUNS, _SUBPROBLEMS = 10, 20  # of the experiment, and of each of its runs


def trials(places: Places) -> Iterator[Trial]:
    large, small = (
        generated(places.results, f"disk-{servers}", f"--servers={servers}")
        for servers in (_SERVERS_IN_SOLVE, _SERVERS_IN_EXPERIMENT)
    )
    yield Trial("speed cold", 35, _first_run)
    for workers in (1, CORES):  # each has the machine to itself
        flags = "--deterministic", f"--seed={SEEDS[0]}", f"--workers={workers}"
        yield Trial(f"speed solve {workers}", 70 / workers, partial(solve, large, *flags))
        yield Trial(f"speed experiment {workers}", 50 / workers, partial(_experiment, small, workers))


def _first_run() -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        command = "solve", ROOT / "instances/disk-20", "--max-subproblems=1", f"--out={scratch}/out"
        return popray(*command, environment={"POPRAY_CACHE_DIR": f"{scratch}/cache"})


def _experiment(instance: Made, workers: int) -> Figures:
    with tempfile.TemporaryDirectory() as out:
        flags = (
            f"--seeds=1-{_RUNS}",
            f"--max-subproblems={_SUBPROBLEMS}",
            f"--workers={workers}",
            f"--out={out}",
        )
        return popray("experiment", instance, *flags)


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    titles = {
        "solve": f"`solve --deterministic` on {_SERVERS_IN_SOLVE} servers",
        "experiment": f"`experiment` of {_RUNS} seeds on {_SERVERS_IN_EXPERIMENT} servers"
        f", of {_SUBPROBLEMS} subproblems each",
    }
    rows = []
    for name, title in titles.items():
        one, all_cores = (saved[f"speed {name} {workers}"]["wall_seconds"] for workers in (1, CORES))
        rows.append([title, page.seconds(one), page.seconds(all_cores), f"{one / all_cores:.2f}"])
    checkpoints = saved[f"speed solve {CORES}"]["usage"]["checkpoint_share"]
    note = (
        f"Checkpoints take {checkpoints:.1%} of that solve's search. A first run, which compiles the search, "
        f"takes {saved['speed cold']['wall_seconds']:.0f} s for one subproblem of `instances/disk-20`."
    )
    header = ["command", "one worker, s", f"{CORES} workers, s", "speed-up"]
    return {"speed": f"{page.table(header, rows)}\n\n{note}"}
