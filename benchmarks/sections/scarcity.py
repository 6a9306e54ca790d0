"""The generated instances on which popray is farthest from its bound. All are very short of bandwidth."""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from benchmarks import page
from benchmarks.commands import CORES, bound, generated, solve
from benchmarks.journal import Saved
from benchmarks.trials import SEEDS, Places, Trial

LIMIT = 30.0
_BOUND_SECONDS = 90.0


class Scarce(NamedTuple):
    family: str
    servers: int
    factor: float  # on the usual bandwidth
    region: str  # where it applies

    @property
    def name(self) -> str:
        return "-".join(map(str, self))


_INSTANCES = (
    Scarce("catalogue", 30, 0.6, "all"),
    Scarce("tight", 200, 0.6, "west"),
    Scarce("tight", 300, 0.3, "east"),
)


def trials(places: Places) -> Iterator[Trial]:
    flags = "--family={} --servers={} --bandwidth-factor={} --bandwidth-region={}"
    made = {one.name: generated(places.results, one.name, flags.format(*one)) for one in _INSTANCES}
    for name, instance in made.items():
        yield Trial(
            f"scarcity {name} bound", _BOUND_SECONDS, partial(bound, instance, _BOUND_SECONDS), cores=1
        )
    for name, instance in made.items():
        for seed in SEEDS:
            run = partial(solve, instance, f"--time-limit={LIMIT}", f"--seed={seed}", f"--workers={CORES}")
            yield Trial(f"scarcity {name} {seed}", LIMIT + 2, run)


def gaps(saved: Saved) -> dict[str, list[float]]:
    return {
        name: [
            saved[f"scarcity {name} {seed}"]["cost"] / saved[f"scarcity {name} bound"]["bound"] - 1
            for seed in SEEDS
        ]
        for name in (one.name for one in _INSTANCES)
    }


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    rows = [
        [
            f"`{one.family}`, {one.servers} servers",
            f"{one.factor:g}, in `{one.region}`",
            page.seconds(
                statistics.median(saved[f"scarcity {one.name} {seed}"]["trace"][0][0] for seed in SEEDS)
            ),
            page.median_and_worst(gaps(saved)[one.name]),
        ]
        for one in _INSTANCES
    ]
    return {
        "scarcity": page.table(
            ["instance", "factor on bandwidth", "first plan, s", f"gap at {LIMIT:g} s"], rows
        )
    }
