"""The generated instances on which popray is farthest from its bound, and routing the most overloaded one."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks import page
from benchmarks.commands import CORES, Made, bound, generated, popray, solve
from benchmarks.journal import Figures, Saved
from benchmarks.trials import SEEDS, Places, Trial

LIMIT = 30.0
_BOUND_SECONDS = 90.0
_OVERLOADED = "--family=tight --servers=300 --bandwidth-factor=0.3 --bandwidth-region=east"
_INSTANCES = (
    "--family=catalogue --servers=30 --bandwidth-factor=0.6",
    "--family=tight --servers=200 --bandwidth-factor=0.6 --bandwidth-region=west",
    _OVERLOADED,
    "--family=catalogue --servers=50 --bandwidth-factor=0.3 --bandwidth-region=west",
    "--family=catalogue --servers=20 --bandwidth-factor=0.45",
    "--family=disk --servers=250 --bandwidth-factor=0.15 --bandwidth-region=east",
    "--family=catalogue --servers=16 --contents=4000 --prices --rules",
    "--family=tight --servers=80 --bandwidth-factor=0.8 --prices --rules",
)


def trials(places: Places) -> Iterator[Trial]:
    made = {
        flags: generated(places.results, flags.replace(" ", "").lstrip("-"), flags) for flags in _INSTANCES
    }
    for flags, instance in made.items():
        yield Trial(
            f"scarcity {flags} bound", _BOUND_SECONDS, partial(bound, instance, _BOUND_SECONDS), cores=1
        )
    for flags, instance in made.items():
        for seed in SEEDS:
            run = partial(solve, instance, f"--time-limit={LIMIT}", f"--seed={seed}", f"--workers={CORES}")
            yield Trial(f"scarcity {flags} {seed}", LIMIT + 1, run)
    yield Trial("scarcity route", 30, partial(_route, made[_OVERLOADED]))


def _route(instance: Made) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        popray("solve", instance, "--max-subproblems=0", f"--out={scratch}/plan")
        return popray("route", instance, f"{scratch}/plan", f"--out={scratch}/routed")


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    def row(flags: str) -> list[str]:
        runs, least = [saved[f"scarcity {flags} {seed}"] for seed in SEEDS], saved[f"scarcity {flags} bound"]
        return [
            f"`{flags.replace('=', ' ')}`",
            page.seconds(statistics.median(run["start_seconds"] for run in runs)),
            page.median_and_worst(run["cost"] / least["bound"] - 1 for run in runs),
            page.seconds(max(run["wall_seconds"] for run in runs)),
        ]

    header = ["`popray generate --seed 1`", "first plan, s", f"gap at {LIMIT:g} s", "longest command, s"]
    seconds = saved["scarcity route"]["wall_seconds"]
    routing = f"`popray route` takes {seconds:.0f} s to route the first plan on 300 servers exactly."
    return {"scarcity": f"{page.table(header, map(row, _INSTANCES))}\n\n{routing}"}
