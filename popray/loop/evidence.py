"""A turn's refusals of evidence that is thin, stale or inconsistent."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from popray.applying.fleet import Fleet
from popray.common.formatting import counted, duration
from popray.errors import InputError
from popray.forecasting.forecaster import Forecaster
from popray.forecasting.held import require_evidence
from popray.forecasting.window import Held
from popray.importers.logs.fields.timestamps import iso_utc
from popray.io.input_errors import warn
from popray.io.text.names import quoted_list
from popray.loop.config import LoopConfig
from popray.loop.memory import Memory
from popray.loop.new_requests import NewRequests

MANY_FILES = 20
CLOCK_SLACK = 60.0  # seconds by which a server's clock may be ahead
_FORCE = "If that is as it should be, make one turn with --force."
_THIN_SHARE, _MANY_REQUESTS = 0.1, 200  # of the usual requests in a period, where there usually are so many


@dataclass(frozen=True)
class Evidence:
    config: LoopConfig
    memory: Memory
    force: bool

    def check_stores(self, fleet: Fleet, originals: Collection[str]) -> None:
        names = {site.name for site in fleet.sites}
        if (
            removed := [name for name, held in self.memory.held.items() if held and name not in names]
        ) and not self.force:
            raise InputError(
                f"{self.config.sites} no longer has a store for {quoted_list(removed)}, where popray has "
                f"files. Put the row back and name the site in `drain`, so that it hands them over. {_FORCE}"
            )
        known = self.memory.contents or {name for held in self.memory.held.values() for name in held}
        lost = sum(name not in originals for name in known)
        if lost > len(known) / 2 and (lost >= MANY_FILES or not originals) and not self.force:
            raise InputError(
                f"the origin has lost {lost:,} of the {len(known):,} files that were in demand. Is its "
                f"store mounted? {_FORCE}"
            )

    def check_roles(self, new: NewRequests) -> None:
        is_declared, since = self.config.clients_only, self.memory.routed_since
        if self.force or new.untold_until <= (since + CLOCK_SLACK if is_declared else -math.inf):
            return
        remedy = f"If there were none, add `clients_only = true` to {self.config.file}. Otherwise"
        if is_declared:
            remedy = f"Sites have been fetching from each other since {iso_utc(since // 1)}, so"
        raise InputError(
            "the logs do not tell peers' fetches from clients' requests, so both would count as demand. "
            f"{remedy} log with the format `popray`, and pass these lines with one turn with --force."
        )

    def check_logs(
        self, forecaster: Forecaster, held: Held, late: list[str], now: float, clock: float
    ) -> None:
        """The logs end at `now`, and it is `clock`. The sites in `late` have stalled."""
        period, memory = self.config.period, self.memory
        if late:
            warn(
                f"the logs of {quoted_list(late)} have stalled, so the forecast stands in for them. Mend "
                "them, or drain the site."
            )
        if not self.force:
            require_evidence(held, len(forecaster.next_period), memory.requests, _FORCE)
        if not len(forecaster.next_period):
            warn(
                "no request has been read yet, so only the pins are made. Check `logs` in "
                f"{self.config.file}."
            )
            return
        if clock - now > self.config.stale_after and not self.force:
            raise InputError(
                f"the logs are stale: they end at {iso_utc(now)}, {duration(clock - now)} ago. "
                "Check that they still arrive. To plan as of an earlier time, give --until."
            )
        usual = forecaster.traffic.usual(now - min(period, forecaster.traffic.seconds_seen), now).sum()
        if usual < _MANY_REQUESTS:
            return
        level = float((last := forecaster.last_period.sum()) / usual)
        is_thin = level < _THIN_SHARE * memory.traffic_level
        if is_thin and not self.force:
            raise InputError(
                f"the logs are too thin: their last {duration(period)} have "
                f"{counted(round(last), 'request')}, where {usual:,.0f} are usual. Are the rotated logs "
                f"missing? {_FORCE}"
            )
        memory.traffic_level = level if is_thin else min(1.0, max(memory.traffic_level, level))
