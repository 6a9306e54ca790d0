"""`popray.forecast`: from logs up to now, an instance for the next hours."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from popray.cdn.model.plan import Plan
from popray.common.durations import Duration, seconds_of
from popray.common.formatting import duration
from popray.errors import InputError
from popray.forecasting.exclusions import matching, patterns_of
from popray.forecasting.held import read_held, require_evidence
from popray.forecasting.late_logs import LONGEST_DELAY, last_lines
from popray.forecasting.logs import open_logs, require_lasting_rules
from popray.forecasting.network import CacheNetwork
from popray.forecasting.options import periods_in, require_push_price
from popray.forecasting.own_forecast import ForecastFunction, own_demand
from popray.forecasting.planner import TOP, Planner, RequestedContents
from popray.forecasting.window import NOTHING_HELD, Held, Window
from popray.importers.imported import Imported
from popray.importers.logs.fields.timestamps import iso_utc
from popray.importers.logs.instance.previous_import import HEADING
from popray.importers.logs.options import LogOptions
from popray.importers.logs.steps import File, UserInputs, inputs_of
from popray.io.folders.uris import PathLike
from popray.io.tables.reader import TableLike
from popray.io.text.name_lookup import find_names
from popray.io.text.names import quoted_list

_TESTED_SECONDS, _TESTED_PERIODS = 2 * 86_400, 14  # the errors are for the longer of these, up to now


@dataclass(frozen=True)
class Forecast(Imported):
    """An instance for the next hours, with what was read and assumed, and how well the past was forecast."""

    figures: dict[str, Any] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"forecast": self.figures}


def forecast(
    paths: File | Iterable[File],
    *,
    until: str | datetime | None = None,
    horizon: Duration | None = None,
    period: Duration | None = None,
    held: Plan | PathLike | TableLike | None = None,
    demand: ForecastFunction | File | TableLike | None = None,
    push_price: float | None = None,
    spare: bool = False,
    top: int = TOP,
    exclude: str | Sequence[str] | None = None,
    **log_options: Any,
) -> Forecast:
    """Forecast demand from logs, and make an instance that starts from what the servers hold.

    The keywords are the flags of `popray forecast`, and `log_options` are those of `import_logs`. `demand` is
    your own forecast: a table, or a function that is given the time and returns one.
    """
    length = 6 * 3600 if horizon is None else seconds_of(horizon, "horizon")
    period_seconds = min(3600, length or 3600) if period is None else seconds_of(period, "period", 1)
    periods, top = periods_in(length, period_seconds), int(LogOptions(top=top).top)
    with _end_called_until():
        inputs = inputs_of(log_options | {"end": until}, refused=["end"] * ("end" in log_options))
    if inputs.previous is not None:
        require_lasting_rules(inputs.previous.instance)
    held_table = None if held is None else read_held(held)
    inputs = held_table.completing(inputs) if held_table else inputs
    with _end_called_until(), open_logs(paths, inputs) as (log, network, imported):
        if network.is_money and push_price is not None:
            raise InputError("--push-price is in MB × ms, and these prices are money. Use --copy-per-gb.")
        now = math.floor(log.last) + 1 if until is None else inputs.options.window[1]
        if now - log.last > max(LONGEST_DELAY, 2 * period_seconds):
            raise InputError(
                f"The logs end {duration(now - log.last)} before --until. Add newer ones, or leave it out."
            )
        is_excluded = log.is_private | matching(log.names.to_pylist(), patterns_of(exclude))
        if held_table and (originals := held_table.originals):
            is_excluded |= find_names(log.names, originals["name"].combine_chunks()) < 0
        window = Window(network, period_seconds, require_push_price(push_price))
        planner = Planner(
            window,
            RequestedContents(log.names, log.size_mb, is_excluded, log.is_unsized),
            periods,
            top,
            spare,
        )
        planner.learn(log.blocks(), now, last_lines(log.blocks(), len(network.names)), now)
    if late := network.names.filter(planner.late_logs.is_late).to_pylist():
        imported.assumed["late"] = (
            f"the logs of {quoted_list(late)} end early, so the forecast stands in for the rest"
        )

    catalogue, replicas, forecaster = planner.seen, NOTHING_HELD, planner.forecaster
    if held_table is not None:
        held_table.require_fresh(now, period_seconds)
        catalogue, replicas = held_table.numbered(catalogue, network)
        _require_known_disks(replicas, network, inputs)
    if demand is None:
        require_evidence(replicas, len(log.names), log.requests, "Give more logs.")
        expected = planner.likely_demand(now, replicas.content)
    else:
        catalogue, expected = own_demand(demand, planner, now, replicas, catalogue)
    if not len(expected.cells.row):
        raise InputError("No content that is expected to be requested fits a site's disk. Raise --disk.")
    instance, requests = planner.instance(catalogue, expected, replicas, now if demand is None else None)
    figures = {
        "until": iso_utc(now),
        "period_seconds": period_seconds,
        "periods": periods,
        "periods_after": forecaster.periods_after,
        "requests": requests[:periods].tolist(),
        "held": len(replicas.content),
        "is_own": demand is not None,
    } | forecaster.figures(forecaster.now - max(_TESTED_SECONDS, _TESTED_PERIODS * period_seconds))
    heading = HEADING.format(iso_utc(now - period_seconds))
    skipped = {why.replace("--end", "--until"): count for why, count in imported.skipped.items()}
    return Forecast(instance, imported.read, skipped, imported.assumed, heading, figures)


def _require_known_disks(held: Held, network: CacheNetwork, inputs: UserInputs) -> None:
    """Where other sites have a stated disk, a guess would keep a site in use whose row was removed."""
    holders = network.names.take(np.unique(held.server[~network.is_declared[held.server]])).to_pylist()
    if holders and inputs.options.disk is None and network.is_declared[1:].any():
        raise InputError(
            f"--sites gives no disk for {quoted_list(holders)}, where --held has contents. Give it a row "
            "with its disk_mb, or with 0 to empty it."
        )


@contextmanager
def _end_called_until() -> Iterator[None]:
    """The importer's messages name its own flag."""
    try:
        yield
    except InputError as error:
        error.args = (str(error).replace("end (--end)", "until (--until)").replace(" --end", " --until"),)
        raise
