"""`popray`: after every period, forecast, solve from what is held, and act on the exported changes."""

from typing import Any

import numpy as np

from popray.cdn.model.instance import SECONDS_PER_MONTH, Instance
from popray.common.arrays import Floats, Ints, Records
from popray.exporting.changes import DROP, NO_SOURCE, Changes, changes_of
from popray.forecasting.locality import SPREAD_HALF_LIFE
from popray.forecasting.own_forecast import ForecastFunction, own_demand
from popray.forecasting.planner import ExpectedDemand, Planner
from popray.forecasting.popularity import HALF_LIVES, Popularity
from popray.forecasting.window import Held
from popray.importers.logs.request_log import by_period
from popray.io.plans import number_plan
from popray.io.text.name_lookup import find_names
from popray.replaying.disks import NONE, Disks, take_events, with_room
from popray.replaying.greedy import drop_unprofitable, serve_greedily
from popray.replaying.plan_cache import PLANNED_REPLICA, adopt_plan, list_replicas, serve_by_plan
from popray.replaying.policy import Policy
from popray.replaying.rates import new_rates
from popray.solving.cdn.runner import run
from popray.solving.context import RunContext
from popray.solving.settings import Settings

SOLVE_SETTINGS: dict[str, Any] = {"max_subproblems": 0}  # for each plan, unless it has a time limit
_LONGEST_STEP = 3600
_CREDIT = 0.7  # freed disk takes a while to fill again, so it is not worth its full price


class Planned(Policy):
    """Between plans, the spare disk is an LRU cache."""

    def __init__(
        self, disks: Disks, planner: Planner, settings: Settings, own: ForecastFunction | None, since: float
    ) -> None:
        """`own` stands in for the planner's forecast, whose errors count from the time `since`."""
        super().__init__(disks)
        self.planner, self._settings, self._own, self._since = planner, settings, own, since
        self._awaited, self._plans = np.zeros(len(disks.size), np.int32), 0

    def serve(self, requests: Records, period_end: float) -> Ints:
        self.planner.observe(requests, period_end)
        return super().serve(requests, period_end)

    def end_period(self, now: float) -> Floats | None:
        planner, held = self.planner, self._held()
        planner.end_period(now)
        demand = self.expect(now, held)
        if not len(demand.cells.row):
            return None
        # With no limit on bandwidth, the tail would change no plan.
        instance, _ = planner.instance(planner.seen, demand, held)
        changes, self._plans = self.decide(instance), self._plans + 1
        server = np.append(find_names(instance.servers.name, planner.network.names), NONE)
        rows, stays = np.empty(len(changes.action), PLANNED_REPLICA), changes.action != DROP
        rows["site"], rows["content"] = server[changes.server], demand.contents[changes.content]
        rows["source"] = np.where(changes.source == NO_SOURCE, NONE, server[changes.source])
        self.disks, pushed_mb = with_room(self.disks, len(rows)), np.zeros_like(self.disks.rtt_ms)
        adopt_plan(self.disks, rows[stays], rows[~stays], self._awaited, pushed_mb)
        self.events.append(take_events(self.disks))
        return pushed_mb

    def expect(self, now: float, held: Held) -> ExpectedDemand:
        if self._own is None:
            return self.planner.likely_demand(now, held.content)
        # A policy does not know that a content exists before its first request.
        return own_demand(self._own, self.planner, now, held, seen_only=True)[1]

    def decide(self, instance: Instance) -> Changes:
        result = run(instance, RunContext(self._settings))
        return changes_of(instance, number_plan(instance, result.plan))

    def figures(self) -> dict[str, Any]:
        forecast = None if self._own else self.planner.forecaster.figures(self._since)
        return {"plans": self._plans, "forecast": forecast}

    def _serve_some(self, requests: Records, answers: Ints) -> int:
        return serve_by_plan(self.disks, requests, answers)

    def _held(self) -> Held:
        replicas = np.empty(len(self.disks.entries), PLANNED_REPLICA)
        replicas = np.sort(replicas[: list_replicas(self.disks, replicas)], order=["content", "site"])
        return Held(replicas["content"].astype(np.int64), replicas["site"].astype(np.int64))


class PlannedAndGreedy(Planned):
    """Between plans, the whole disk runs `greedy`'s rule, with the forecast brought up to each request."""

    def __init__(self, disks: Disks, planner: Planner, settings: Settings, since: float) -> None:
        super().__init__(disks, planner, settings, None, since)
        forecaster = planner.forecaster
        # The rule looks no further ahead than an hour, however seldom plans are made.
        self._step, self._step_end = min(forecaster.period_seconds, _LONGEST_STEP), -np.inf
        self._popularity = Popularity(0, self._step)
        self._rates = new_rates(
            *(disks.size, planner.network.rtt_ms, HALF_LIVES),
            recent=self._popularity.recent,
            spread_half_life=SPREAD_HALF_LIFE,
            prior=forecaster.locality.prior,
            credit=_CREDIT,
        )

    def serve(self, requests: Records, period_end: float) -> Ints:
        answers = []
        for end, some in by_period([requests], self._step):
            if -np.inf < self._step_end < end:
                self._popularity.end_period(1.0)
                self._rates.weights[:] = self._popularity.by_lead[0].weights
                self._rates.settings["spread_half_life"] = max(SPREAD_HALF_LIFE, self._popularity.half_life)
            self._step_end = end
            self._popularity.observe(some, end)
            answers.append(super().serve(some, period_end))
        return np.concatenate(answers)

    def end_period(self, now: float) -> Floats | None:
        pushed_mb, rates, forecaster = super().end_period(now), self._rates, self.planner.forecaster
        rates.settings["prior"], rates.is_stale[:] = forecaster.locality.prior, True
        requests_a_month = forecaster.traffic.usual(now, now + SECONDS_PER_MONTH).sum()
        rates.rent[:] = self.planner.network.storage_price / 1000 / requests_a_month
        drop_unprofitable(self.disks, rates)
        self.events.append(take_events(self.disks))
        return pushed_mb

    def _serve_some(self, requests: Records, answers: Ints) -> int:
        return serve_greedily(self.disks, self._rates, requests, answers)
