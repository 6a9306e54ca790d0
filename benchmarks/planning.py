"""Replays the two public traces under every policy, and with parts of popray's planning swapped out."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pyarrow as pa

import popray
from benchmarks import page
from benchmarks.journal import Journal, Record
from benchmarks.measuring import add_shared_flags, machine, version
from popray.cdn.model.instance import Instance
from popray.exporting.changes import Changes, changes_of
from popray.forecasting.forecaster import ExpectedDemand
from popray.forecasting.logs import inputs_of, open_logs
from popray.forecasting.window import Held
from popray.io.plans import number_plan
from popray.replaying.options import POLICIES
from popray.replaying.planned import Planned

_TRACES: dict[str, dict[str, Any]] = {"web": {"disk": 5, "every": "1h"}, "news": {"disk": 40, "every": "15m"}}
_BASE = "s3fifo-nearest"


class TopContents(Planned):
    """Each site takes the contents that it expects most requests for. Pushes follow the usual rule."""

    def decide(self, instance: Instance) -> Changes:
        contents, requests, servers = instance.contents, instance.requests, instance.servers
        counts = np.zeros((len(servers), len(contents)))
        np.add.at(counts, (requests.site, requests.content), requests.count)
        free = servers.disk_mb - np.bincount(contents.origin, contents.size_mb, len(servers))
        chosen = []
        for server in range(1, len(servers)):
            for content in np.argsort(-counts[server], kind="stable")[: np.count_nonzero(counts[server])]:
                if contents.size_mb[content] <= free[server]:
                    free[server] -= contents.size_mb[content]
                    chosen.append((content, server))
        content, server = np.transpose(chosen)
        placement = {
            "content": contents.name.take(content),
            "server": servers.name.take(server),
            "first_period": np.ones(len(chosen), np.int64),
            "last_period": np.full(len(chosen), instance.periods - 1),
        }
        routed = popray.route(instance, popray.Plan(pa.table(placement), pa.table({})))
        return changes_of(instance, number_plan(instance, routed.plan))


def with_perfect_forecast(requests: np.ndarray) -> type[Planned]:
    class PerfectForecast(Planned):
        """It is told each site's coming requests, for the contents that have been requested before.

        They count less the later they come, so that a steady rate is worth the same as in a real forecast.
        """

        def expect(self, now: float, held: Held) -> ExpectedDemand:
            planner, size_mb = self.planner, self.planner.seen.size_mb
            payback = planner.forecaster.periods_after * planner.forecaster.period_seconds
            coming = requests[slice(*np.searchsorted(requests["time"], [now, now + 5 * payback]))]
            coming = coming[coming["content"] < len(size_mb)]
            coming = coming[size_mb[coming["content"]] <= planner.network.disk_mb[1:].max()]
            contents = np.union1d(coming["content"], held.content)
            counts = np.zeros((len(contents), len(planner.network.names)))
            weight = coming["weight"] * np.exp((now - coming["time"]) / payback)
            np.add.at(counts, (np.searchsorted(contents, coming["content"]), coming["site"]), weight)
            return ExpectedDemand(contents, counts[None])

    return PerfectForecast


class Trial(NamedTuple):
    label: str
    options: dict[str, Any]
    every_seed: bool = False
    swapped: str = ""  # "solver" or "forecast"


_TRIALS = [
    *(Trial(f"`{name}`", {"policy": name}, every_seed=name == "popray") for name in POLICIES),
    Trial("`popray`, `--push-price 0.1`", {"push_price": 0.1}, every_seed=True),
    Trial("`popray`, `--every 4h`", {"every": "4h"}),
    Trial("`popray`, `--every 1d`", {"every": "1d"}),
    Trial("the same forecast, but each site takes its top contents", {}, swapped="solver"),
    Trial("the same solver, with a perfect forecast", {}, swapped="forecast"),
]


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.planning", description=__doc__)
    parser.add_argument("traces", type=Path, help="the folder of NAME.parquet and NAME-sites.csv")
    parser.add_argument("--only", nargs="+", choices=_TRACES, default=list(_TRACES), help="traces to run")
    add_shared_flags(parser)
    arguments = parser.parse_args(words)
    journal = Journal(arguments.results)
    for trace in () if arguments.no_runs else arguments.only:
        for trial in _TRIALS:
            for seed in arguments.seeds if trial.every_seed else arguments.seeds[:1]:
                if arguments.again or not journal.has_result(f"replay {trace} {trial.label} {seed}"):
                    journal.add(_replay(arguments.traces, trace, trial, seed))
    records = [record for record in journal.records.values() if record.key.startswith("replay ")]
    header = ["policy", *(cell for trace in _TRACES for cell in (f"`{trace}`: total", f"÷ `{_BASE}`"))]
    rows = [
        [trial.label, *(c for trace in _TRACES for c in _cells(records, trace, trial))] for trial in _TRIALS
    ]
    page.write_section(arguments.page, "planning", [page.provenance(records), page.table(header, rows)])


def _replay(folder: Path, trace: str, trial: Trial, seed: int) -> Record:
    log, sites, policy = folder / f"{trace}.parquet", folder / f"{trace}-sites.csv", Planned
    if trial.swapped == "solver":
        policy = TopContents
    elif trial.swapped == "forecast":
        with open_logs(log, inputs_of({"sites": sites}, ())) as logs:
            policy = with_perfect_forecast(np.concatenate([run for _, run in logs.log.by_period(86_400)]))
    options: dict[str, Any] = (
        _TRACES[trace] | {"policy": "popray", "sites": sites, "seed": seed} | trial.options
    )
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as out, patch("popray.api.replay.Planned", policy):
        (figures,) = popray.replay(log, Path(out, "replay"), **options).policies.values()
    identity = f"replay {trace} {trial.label} {seed}", trace, "", trial.label, None, 1, seed
    return Record(*identity, time.monotonic() - began, 0.0, machine(), version(), figures["total"])


def _cells(records: Sequence[Record], trace: str, trial: Trial) -> list[str]:
    totals, base = (
        [
            record.value
            for record in records
            if (record.instance, record.method) == (trace, label) and record.value
        ]
        for label in (trial.label, f"`{_BASE}`")
    )
    if not (totals and base):
        return ["not run", ""]
    spread = f" ({min(totals) / base[0]:.3f} to {max(totals) / base[0]:.3f})" * (len(totals) > 1)
    return [f"{statistics.median(totals):,.0f}", f"{statistics.median(totals) / base[0]:.3f}{spread}"]


if __name__ == "__main__":
    main()
