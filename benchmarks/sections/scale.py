"""Time and memory against the number of servers, and one very large catalogue."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from benchmarks import page
from benchmarks.commands import CORES, bound, generated, solve
from benchmarks.journal import Figures, Saved
from benchmarks.trials import SEEDS, Places, Trial


class Size(NamedTuple):
    name: str
    title: str
    flags: str  # of `popray generate`
    seconds: float  # expected
    bound_seconds: float | None
    time_limit: float | None = None


def _network(servers: int, bound_seconds: float | None) -> Size:
    flags = f"--servers={servers} --latency=coordinates"
    return Size(f"servers-{servers}", f"{servers:,} servers", flags, 10 + 0.03 * servers, bound_seconds)


LARGEST = _network(10_000, None)
CATALOGUE = Size(
    name="catalogue",
    title="200 servers, 50,000 contents",
    flags="--family=catalogue --servers=200 --contents=50000 --periods=24 --requests-per-server=45000",
    seconds=920,
    bound_seconds=420,
    time_limit=900,
)
_SIZES = _network(100, 30), _network(1000, 180), LARGEST, CATALOGUE


def trials(places: Places) -> Iterator[Trial]:
    made = {size: generated(places.results, size.name, size.flags) for size in _SIZES}
    for size, instance in made.items():
        limit = [f"--time-limit={size.time_limit}"] if size.time_limit else []
        run = partial(solve, instance, *limit, f"--seed={SEEDS[0]}", f"--workers={CORES}")
        yield Trial(f"scale {size.name}", size.seconds, run)
    for size, instance in reversed(made.items()):
        if seconds := size.bound_seconds:
            yield Trial(f"scale {size.name} bound", seconds, partial(bound, instance, seconds), cores=1)


def run_of(size: Size, saved: Saved) -> Figures:
    run = saved[f"scale {size.name}"]
    return run | {
        "gap": run["cost"] / saved[f"scale {size.name} bound"]["bound"] - 1 if size.bound_seconds else None
    }


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    header = [
        "instance",
        "first plan, s",
        "all, s",
        "peak MB",
        "gain on the first plan",
        "gap",
    ]
    return {"scale": page.table(header, [_row(size.title, run_of(size, saved)) for size in _SIZES])}


def _row(title: str, run: Figures) -> list[str]:
    return [
        title,
        page.seconds(run["start_seconds"]),
        f"{run['wall_seconds']:,.0f}",
        f"{run['peak_mb']:,.0f}",
        f"{1 - run['cost'] / run['start_cost']:.1%}",
        "" if run["gap"] is None else page.percent(run["gap"]),
    ]
