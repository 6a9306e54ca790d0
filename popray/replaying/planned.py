"""`popray`: after every period, forecast, solve from what is held, and act on the exported changes."""

from typing import Any

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Ints, Records
from popray.exporting.changes import DROP, NO_SOURCE, Changes, changes_of
from popray.forecasting.forecaster import ExpectedDemand
from popray.forecasting.own_forecast import ForecastFunction, own_demand
from popray.forecasting.planner import Planner
from popray.forecasting.window import Held
from popray.io.plans import number_plan
from popray.io.text.name_lookup import find_names
from popray.replaying.disks import NONE, Disks, take_events, with_room
from popray.replaying.plan_cache import PLANNED_REPLICA, adopt_plan, list_replicas, serve_by_plan
from popray.replaying.policy import Policy
from popray.solving.cdn.runner import run
from popray.solving.context import RunContext
from popray.solving.settings import Settings

SOLVE_SETTINGS: dict[str, Any] = {"max_subproblems": 0}  # for each plan, unless it has a time limit


class Planned(Policy):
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

    def end_period(self, now: float) -> tuple[float, float]:
        planner, held = self.planner, self._held()
        planner.end_period(now)
        demand = self.expect(now, held)
        if not demand.counts.any():
            return 0.0, 0.0
        # With no limit on bandwidth, the tail would change no plan.
        instance, _ = planner.instance(planner.seen, demand, held)
        changes, self._plans = self.decide(instance), self._plans + 1
        server = np.append(find_names(instance.servers.name, planner.network.names), NONE)
        rows, stays = np.empty(len(changes.action), PLANNED_REPLICA), changes.action != DROP
        rows["site"], rows["content"] = server[changes.server], demand.contents[changes.content]
        rows["source"] = np.where(changes.source == NO_SOURCE, NONE, server[changes.source])
        self.disks = with_room(self.disks, len(rows))
        pushed, cost = adopt_plan(self.disks, rows[stays], rows[~stays], self._awaited)
        self.events.append(take_events(self.disks))
        return pushed / 1e6, cost / 1e6

    def expect(self, now: float, held: Held) -> ExpectedDemand:
        if self._own is None:
            return self.planner.likely_demand(now, held)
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
