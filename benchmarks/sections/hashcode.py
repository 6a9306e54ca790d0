"""Scores on Google Hash Code 2017's "Streaming videos"."""

import math
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import page
from benchmarks.commands import CORES, popray, solve
from benchmarks.journal import Figures, Saved
from benchmarks.trials import SEEDS, Places, Trial

FILES = {"me_at_the_zoo": (3.0, 516_557), "trending_today": (60.0, 499_991)}  # the limit, and the best known


def trials(places: Places) -> Iterator[Trial]:
    for name, (limit, _) in FILES.items():
        file = places.given(f"hashcode/{name}.in")
        for seed in SEEDS:
            yield Trial(f"hashcode {name} {seed}", limit + 3, partial(_scores, file, limit, seed))


def _scores(file: Path, limit: float, seed: int) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        read = popray("import", "hashcode", file, "--format=parquet", f"--out={scratch}")["read"]
        run = solve(Path(scratch), f"--time-limit={limit}", f"--seed={seed}", f"--workers={CORES}")
    return {
        key: math.floor((read["uncached_cost"] - round(run[key])) * 1000 / read["requests"])
        for key in ("start_cost", "cost")
    }


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    def median_and_worst(name: str, key: str) -> str:
        scores = [saved[f"hashcode {name} {seed}"][key] for seed in SEEDS]
        return f"{statistics.median(scores):,} ({min(scores):,})"

    rows = [
        [
            f"`{name}`",
            f"{limit:g}",
            *(median_and_worst(name, key) for key in ("start_cost", "cost")),
            f"{best:,}",
        ]
        for name, (limit, best) in FILES.items()
    ]
    return {"hashcode": page.table(["file", "limit, s", "first plan", "popray", "best known"], rows)}
