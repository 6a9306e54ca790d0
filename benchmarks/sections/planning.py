"""Replays two public traces and the tutorial's sample under every policy."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import popray
from benchmarks import page
from benchmarks.commands import call
from benchmarks.journal import Figures, Saved
from benchmarks.processes import ROOT
from benchmarks.trials import SEEDS, Places, Trial

REAL_TRACES: dict[str, dict[str, Any]] = {"news": {"disk": 40, "every": "15m"}, "web": {"disk": 5}}
_TRACES = REAL_TRACES | {"week": {"disk": 100}}
_BASE = "s3fifo-nearest"
# For each replay: the options, and the seeds.
_REPLAYS: dict[str, tuple[dict[str, Any], tuple[int, ...]]] = {
    "popray": ({"policy": "popray"}, SEEDS),
    "nginx": ({"policy": "popray", "between_plans": "lru"}, SEEDS[:1]),
    "caches": ({"policy": f"lru,{_BASE},greedy"}, SEEDS[:1]),
    "daily": ({"policy": "greedy,popray", "every": "1d"}, SEEDS[:1]),
}
_ROWS = {
    "`lru`": ("caches", "lru"),
    "`greedy`": ("caches", "greedy"),
    "`popray`": ("popray", "popray"),
    "`popray`, `--between-plans lru`": ("nginx", "popray"),
    "`greedy`, `--every 1d`": ("daily", "greedy"),
    "`popray`, `--every 1d`": ("daily", "popray"),
}


def trials(places: Places) -> Iterator[Trial]:
    for trace, options in _TRACES.items():
        log = ROOT / "instances/samples/week.parquet"
        if trace in REAL_TRACES:
            log = places.given(f"traces/{trace}.parquet")
            options = options | {"sites": places.given(f"traces/{trace}-sites.csv")}
        for name, (own, seeds) in _REPLAYS.items():
            for seed in seeds:
                run = partial(call, replay, log, options | own | {"seed": seed})
                yield Trial(f"planning {trace} {name} {seed}", 40, run, cores=1)


def replay(log: str, options: dict[str, Any]) -> Figures:
    with tempfile.TemporaryDirectory() as out:
        return popray.replay(log, Path(out, "replay"), workers=1, **options).policies


def ratios(saved: Saved, trace: str, name: str, policy: str) -> list[float]:
    """Each seed's cost, as a share of the best ordinary cache's."""
    base = saved[f"planning {trace} caches {SEEDS[0]}"][_BASE]["total"]
    return [saved[f"planning {trace} {name} {seed}"][policy]["total"] / base for seed in _REPLAYS[name][1]]


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    def cell(shares: list[float]) -> str:
        return page.median_and_worst(shares, "{:.3f}".format) if len(shares) > 1 else f"{shares[0]:.3f}"

    def seconds(trace: str) -> str:
        runs = (saved[f"planning {trace} popray {seed}"] for seed in SEEDS)
        return f"{statistics.median(run['wall_seconds'] for run in runs):.0f}"

    rows = [[label, *(cell(ratios(saved, trace, *row)) for trace in _TRACES)] for label, row in _ROWS.items()]
    rows.append(["seconds for `popray`", *map(seconds, _TRACES)])
    return {"planning": page.table([f"cost ÷ `{_BASE}`", *(f"`{trace}`" for trace in _TRACES)], rows)}
