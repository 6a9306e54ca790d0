"""`popray.replay`: what caching and planning would have cost on a log."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from popray.cdn.warmup import ensure_compiled
from popray.common.arguments import require_choice
from popray.common.cores import usable_cores
from popray.common.durations import Duration, seconds_of
from popray.common.formatting import duration
from popray.errors import InputError
from popray.forecasting.logs import OpenLogs, open_logs
from popray.forecasting.network import DELAY_WEIGHT, tariff_of, without_prices
from popray.forecasting.options import periods_in, require_delay_weight, require_push_price
from popray.forecasting.own_forecast import ForecastFunction
from popray.forecasting.planner import TOP, Planner, RequestedContents
from popray.forecasting.window import Window
from popray.importers.logs.fields.timestamps import iso_utc
from popray.importers.logs.steps import File, inputs_of
from popray.io.folders.output import write_summary
from popray.io.folders.uris import Uri, parse_location
from popray.io.schemas import FORMAT
from popray.io.tables.writer import write_table
from popray.replaying.caches import Cache
from popray.replaying.disks import Disks, new_disks
from popray.replaying.folder import PERIOD_SCHEMA, REPLAY, Replay
from popray.replaying.greedy import Greedy
from popray.replaying.options import RULES_BETWEEN_PLANS, policies_of
from popray.replaying.planned import SOLVE_SETTINGS, Planned, PlannedAndGreedy
from popray.replaying.policy import Policy
from popray.replaying.runner import ReplayRunner
from popray.replaying.tally import Tally
from popray.solving.settings import Settings

# A replay takes all contents, has no limit on bandwidth, and takes its prices from the sites file.
_NOT_FOR_REPLAY = (
    *("period", "top", "bandwidth", "min_replicas", "copy_price"),
    *("storage_per_gb_month", "egress_per_gb", "copy_per_gb", "ms_price"),
)
# Greedy's rule gets much of a push's gain for free, so a push must repay more than its price.
_PUSH_CAUTION = 1.5


@dataclass(frozen=True)
class ReplayProgress:
    phase: str  # reading, compiling, replaying or saving
    seconds: float
    done: dict[str, float] = field(default_factory=dict)  # the share of the log that each policy has served


def replay(
    paths: File | Iterable[File],
    out: str | os.PathLike[str],
    *,
    policy: str | Iterable[str] | None = None,
    warm_up: Duration = "1d",
    every: Duration = "1h",
    horizon: Duration = 0,
    push_price: float = 1.0,
    between_plans: str | None = None,
    delay_weight: float = DELAY_WEIGHT,
    demand: ForecastFunction | None = None,
    deterministic: bool = False,
    seed: int = 0,
    workers: int | None = None,
    time_limit: float | None = None,
    force: bool = False,
    callback: Callable[[ReplayProgress], object] | None = None,
    **log_options: Any,
) -> Replay:
    """Replay logs request by request under each policy, and save the costs and events in the folder `out`.

    The keywords are the flags of `popray replay`, and `log_options` are those of `import_logs`. `demand` is
    your own forecast for the policy popray: a function that is given the time and returns a table.
    """
    began, names, push_price = time.monotonic(), policies_of(policy), require_push_price(push_price)
    every, warm_up = seconds_of(every, "every", 1), seconds_of(warm_up, "warm_up")
    periods = periods_in(seconds_of(horizon, "horizon"), every)
    given = Settings(time_limit=time_limit, seed=seed, workers=workers, deterministic=deterministic)
    if deterministic and time_limit is not None:
        raise InputError("With --time-limit, a plan depends on the clock. Leave it out, or --deterministic.")
    if demand is not None and not callable(demand):
        raise InputError("demand must be a function in a replay, which calls it with the time of each plan.")
    if isinstance(folder := parse_location(out), Uri):
        raise InputError(f"A replay is written on this machine, and {folder} is a URI. Give a local folder.")
    rules = RULES_BETWEEN_PLANS[demand is not None :]  # greedy's rule would overrule the user's forecast
    require_choice("between_plans", between_plans := between_plans or rules[0], rules)
    inputs, delay_weight = inputs_of(log_options, _NOT_FOR_REPLAY), require_delay_weight(delay_weight)
    REPLAY.check(folder, force)

    def announce(phase: str, done: dict[str, float] | None = None) -> None:
        if callback is not None:
            callback(ReplayProgress(phase, time.monotonic() - began, done or {}))

    announce("reading")
    with open_logs(paths, without_prices(inputs), warm_up) as logs, REPLAY.writing(folder, force) as staging:
        log, network, since = logs.log, logs.network.in_mb_times_ms(), logs.log.first + warm_up
        if log.last < since:
            raise InputError(
                f"The logs cover {duration(log.last - log.first)}, and the warm-up takes "
                f"{duration(warm_up)}, so no request would count. Give longer logs, or a shorter --warm-up."
            )
        if warm_up == 0 and "disk" in logs.summary.assumed:
            raise InputError(
                "The default disk follows from the warm-up's contents, and there is none. Give --disk."
            )
        if "popray" in names:
            ensure_compiled(lambda: announce("compiling"))
        window = Window(network, every, push_price, follows_rules=False)
        if tariff := tariff_of(inputs.site_table, network.names):
            window = replace(window, network=network.billed(tariff, delay_weight), push_price=1.0)
        if between_plans == "greedy":
            window = replace(window, push_price=_PUSH_CAUTION * window.push_price)
        catalogue = RequestedContents(log.names, log.size_mb, log.is_private, log.is_unsized)
        planner = Planner(window, catalogue, periods, TOP, leaves_spare=between_plans == "lru")
        settings = replace(given, workers=1, **(SOLVE_SETTINGS if time_limit is None else {}))
        planned = partial(
            PlannedAndGreedy if between_plans == "greedy" else partial(Planned, own=demand),
            planner=planner,
            settings=settings,
            since=since,
        )
        policies = {name: _policy(name, logs, planned) for name in names}
        runner = ReplayRunner(log, network, every, since, push_price, staging)
        tallies = runner.run(policies, workers or usable_cores(), lambda done: announce("replaying", done))
        announce("saving")
        servers = network.names.to_pylist()
        described = {
            "warm_up_seconds": warm_up,
            "every_seconds": every,
            "horizon_seconds": periods * every,
            "push_price": push_price,
            "between_plans": between_plans,
            "delay_weight": delay_weight if tariff else None,
            "seed": seed,
            "deterministic": deterministic,
            "time_limit": time_limit,
        }
        summary = {
            "format": FORMAT,
            "policies": {
                name: tally.figures(servers)
                | ({"bill": tally.bill(tariff)} if tariff else {})
                | policies[name].figures()
                for name, tally in tallies.items()
            },
            "settings": described,
            "counted_from": iso_utc(since // 1),
            "disk_mb": dict(zip(servers[1:], network.disk_mb[1:].tolist(), strict=True)),
            **logs.summary.summary(),
            "seconds": time.monotonic() - began,
            "folder": str(folder),
            "written_by": "popray",
        }
        table = _period_table(tallies, planner if demand is None else None)
        write_table(table, staging, "periods", "parquet")
        write_summary(summary, staging / REPLAY.marker)
    return Replay(Path(folder), table, summary)


def _policy(name: str, logs: OpenLogs, planned: Callable[[Disks], Policy]) -> Policy:
    disks = new_disks(logs.network.rtt_ms, logs.log.size_bytes, logs.network.disk_mb)
    if name == "popray":
        return planned(disks)
    if name == "greedy":
        return Greedy(disks)
    return Cache(disks, is_lru=name.startswith("lru"), asks_nearest=name.endswith("-nearest"))


def _period_table(tallies: dict[str, Tally], planner: Planner | None) -> pa.Table:
    errors = {
        error.end: {
            "forecast_error": error.forecast_error / error.requested,
            "same_as_last_time_error": error.naive_error / error.requested,
        }
        for error in (planner.forecaster.errors if planner else ())
    }
    rows = [
        costs._asdict()
        | {"policy": name, "end": int(costs.end)}
        | (errors.get(costs.end, {}) if name == "popray" else {})
        for name, tally in tallies.items()
        for costs in tally.periods
    ]
    return pa.Table.from_pylist(rows, PERIOD_SCHEMA)
