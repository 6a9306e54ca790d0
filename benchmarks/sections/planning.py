"""Replays two public traces under every policy, and with parts of popray's planning swapped out."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import popray
from benchmarks import page
from benchmarks.commands import call
from benchmarks.journal import Figures, Saved
from benchmarks.sections.planning_variants import TopContents, with_perfect_forecast
from benchmarks.trials import SEEDS, Places, Trial
from popray.forecasting.logs import inputs_of, open_logs
from popray.replaying.options import POLICIES
from popray.replaying.planned import Planned

TRACES: dict[str, dict[str, Any]] = {"web": {"disk": 5, "every": "1h"}, "news": {"disk": 40, "every": "15m"}}
_BASE = "s3fifo-nearest"


class Variant(NamedTuple):
    label: str
    options: dict[str, Any]
    seeds: tuple[int, ...] = SEEDS[:1]


_VARIANTS = {
    **{name: Variant(f"`{name}`", {"policy": name}) for name in POLICIES},
    "popray": Variant("`popray`", {}, SEEDS),
    "cheap-pushes": Variant("`popray`, `--push-price 0.1`", {"push_price": 0.1}),
    "daily": Variant("`popray`, `--every 1d`", {"every": "1d"}),
    "top-contents": Variant("the same forecast, but each site takes its top contents", {}),
    "perfect-forecast": Variant("the same solver, with a perfect forecast", {}),
}


def trials(places: Places) -> Iterator[Trial]:
    for trace in TRACES:
        log, sites = places.given(f"traces/{trace}.parquet"), places.given(f"traces/{trace}-sites.csv")
        for name, variant in _VARIANTS.items():
            for seed in variant.seeds:
                run = partial(call, replay, log, sites, TRACES[trace] | {"seed": seed}, name)
                yield Trial(f"planning {trace} {name} {seed}", 25, run, cores=1)


def replay(log: str, sites: str, options: dict[str, Any], variant: str) -> Figures:
    policy = TopContents if variant == "top-contents" else Planned
    if variant == "perfect-forecast":
        with open_logs(log, inputs_of({"sites": sites}, ())) as logs:
            policy = with_perfect_forecast(np.concatenate(list(logs.log.blocks())))
    options = {**options, "policy": "popray", "sites": sites, "workers": 1, **_VARIANTS[variant].options}
    with tempfile.TemporaryDirectory() as out, patch("popray.library.replay.Planned", policy):
        (figures,) = popray.replay(log, Path(out, "replay"), **options).policies.values()
    return figures


def _runs(saved: Saved, trace: str, variant: str) -> list[Figures]:
    return [saved[f"planning {trace} {variant} {seed}"] for seed in _VARIANTS[variant].seeds]


def ratios(saved: Saved, trace: str, variant: str) -> list[float]:
    """Each seed's cost, as a share of the best ordinary cache's."""
    return [run["total"] / _runs(saved, trace, _BASE)[0]["total"] for run in _runs(saved, trace, variant)]


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    def cells(trace: str, variant: str) -> list[str]:
        shares, runs = ratios(saved, trace, variant), _runs(saved, trace, variant)
        share = page.median_and_worst(shares, "{:.3f}".format) if len(shares) > 1 else f"{shares[0]:.3f}"
        total, seconds = (statistics.median(run[key] for run in runs) for key in ("total", "wall_seconds"))
        return [f"{total:,.0f}", share, f"{seconds:.0f}"]

    header = [
        "policy",
        *(cell for trace in TRACES for cell in (f"`{trace}`: cost", f"÷ `{_BASE}`", "seconds")),
    ]
    rows = [
        [variant.label, *(cell for trace in TRACES for cell in cells(trace, name))]
        for name, variant in _VARIANTS.items()
    ]
    forecasts = {trace: _runs(saved, trace, "popray")[0]["forecast"] for trace in TRACES}
    errors = " and ".join(
        f"{figures['error']:.0%} on `{trace}` ({figures['same_as_last_time_error']:.0%})"
        for trace, figures in forecasts.items()
    )
    note = (
        f"[The forecast's error](forecasts.md#the-forecast) is {errors}. "
        'The brackets have that of "same as last time".'
    )
    return {"planning": f"{page.table(header, rows)}\n\n{note}"}
