"""What a second core gains, and what the first run pays for compiling."""

import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from statistics import median

from benchmarks import page
from benchmarks.commands import CORES, Made, generated, popray, solve
from benchmarks.journal import Figures, Saved
from benchmarks.processes import ROOT
from benchmarks.trials import SEEDS, Places, Trial

_SERVERS_IN_SOLVES, _SERVERS_IN_EXPERIMENT = (600, 1400), 100
_SERVERS_FOR_DRIVER, _DRIVEN = (1000, 10_000), 500  # and the most subproblems
_RUNS, _SUBPROBLEMS = 10, 20  # of the experiment, and of each of its runs


def trials(places: Places) -> Iterator[Trial]:
    """A run on one worker has the machine to itself too."""

    def network(servers: int) -> Made:
        return generated(places.results, f"disk-{servers}", f"--servers={servers}")

    for servers in _SERVERS_FOR_DRIVER:
        made = generated(places.results, f"servers-{servers}", f"--servers={servers} --latency=coordinates")
        yield Trial(f"speed driver {servers}", 40, partial(solve, made, f"--max-subproblems={_DRIVEN}"))
    yield Trial("speed cold", 30, _first_run)
    for workers in (1, CORES):
        run = partial(_experiment, network(_SERVERS_IN_EXPERIMENT), workers)
        yield Trial(f"speed experiment {workers}", 30 / workers, run)
    for servers, seed, workers in product(_SERVERS_IN_SOLVES, SEEDS, (1, CORES)):
        flags = "--deterministic", f"--seed={seed}", f"--workers={workers}"
        yield Trial(
            f"speed solve {servers} {seed} {workers}", servers / 30, partial(solve, network(servers), *flags)
        )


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
    def row(title: str, keys: list[str]) -> list[str]:
        one, all_cores = (
            [saved[f"{key} {workers}"]["wall_seconds"] for key in keys] for workers in (1, CORES)
        )
        ratios = sorted(slow / fast for slow, fast in zip(one, all_cores, strict=True))
        worst = f" ({ratios[0]:.2f})" if len(ratios) > 1 else ""
        return [
            title,
            page.seconds(median(one)),
            page.seconds(median(all_cores)),
            f"{median(ratios):.2f}{worst}",
        ]

    rows = [
        row(
            f"`solve --deterministic` on {servers:,} servers",
            [f"speed solve {servers} {seed}" for seed in SEEDS],
        )
        for servers in _SERVERS_IN_SOLVES
    ]
    title = f"one `experiment` of {_RUNS} seeds on {_SERVERS_IN_EXPERIMENT} servers"
    rows.append(row(f"{title}, with {_SUBPROBLEMS} subproblems each", ["speed experiment"]))
    note = (
        f"A first run, which compiles the search, takes {saved['speed cold']['wall_seconds']:.0f} s for one "
        "subproblem of `instances/disk-20`."
    )
    ratios = [
        f"{usage['worker_seconds_per_subproblem'] / usage['driver_seconds_per_subproblem']:.0f} at "
        f"{n:,} servers"
        for n in _SERVERS_FOR_DRIVER
        for usage in [saved[f"speed driver {n}"]["usage"]]
    ]
    note += f" In a search's first {_DRIVEN} subproblems, the workers' time ÷ the driver's is "
    note += " and ".join(ratios)
    header = ["command", "one worker, s", f"{CORES} workers, s", "speed-up"]
    return {"speed": f"{page.table(header, rows)}\n\n{note}."}
