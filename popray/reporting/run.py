"""A plan with its instance, the result of checking it, and the trace of its search if there is one."""

import warnings
from contextlib import closing
from functools import cached_property
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from popray.cdn.checker import CheckResult, check_in_detail, check_plan
from popray.cdn.flow.router import route_quickly
from popray.cdn.initial.lru import cache_contents
from popray.cdn.model.crew import Crew
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model, build_model
from popray.cdn.model.plan import NumberedPlan
from popray.cdn.relaxation.free_placement import estimate_shortage
from popray.cdn.solution.master import held_of, placement_of
from popray.cdn.warmup import ensure_compiled
from popray.common.arrays import Floats
from popray.common.budget import budget_of, share_of
from popray.common.cores import usable_cores
from popray.common.formatting import amount
from popray.errors import NoPlanError, PoprayWarning
from popray.io.folders.uris import PathLike, parse_location
from popray.io.instance.files import as_instance
from popray.io.plans import number_plan, read_summary
from popray.reporting.server_layout import ServerLayout, layout_of
from popray.solving.cdn.provenance import find_instance, has_cost, is_made_for, require_cost
from popray.solving.cdn.result import Routed
from popray.solving.cdn.validation import require_valid
from popray.solving.folder import read_trace
from popray.workers.in_process import InProcessPool

_REMEDY = "Name the instance that you mean with --instance (instance= in Python)."
_ROUTING_SECONDS = 30.0
_ESTIMATING_SHARE = 0.3  # of that time, at most
_MAX_REQUESTS_FOR_LRU = 2_000_000


class _BandwidthPrices(NamedTuple):
    per_mb: Floats  # [server, period]
    is_rough: bool  # the routing ran out of time, so some are still the estimates that it began with


class Run:
    """The data for the figures of one run, from a `Result` or from the folder of a run or a plan.

    Give `instance` only if the instance has moved, or was never saved in a folder.
    """

    def __init__(self, source: Routed | PathLike, instance: Instance | PathLike | None = None) -> None:
        plan: Any
        if isinstance(source, Routed):
            place, plan, summary, trace = None, source.plan, source.summary(), getattr(source, "trace", None)
        else:
            place = plan = parse_location(source)
            summary, trace = read_summary(place), read_trace(place)
        self.instance = find_instance(place, summary, _REMEDY) if instance is None else as_instance(instance)
        self.plan = number_plan(self.instance, plan)
        self.examined = check_in_detail(self.instance, self.plan)
        self.checked = self.examined.result
        if instance is None:
            require_cost(summary, self.instance, self.checked.cost, _REMEDY)
        elif not (is_made_for(summary, self.instance) and has_cost(summary, self.checked.cost)):
            message = "The run was of another instance or plan, so its start, bound and search are left out."
            warnings.warn(message, PoprayWarning, stacklevel=2)
            summary, trace = {}, None
        require_valid(self.checked, "it gets no report")
        self.summary: dict[str, Any] = summary
        self.trace: pa.Table | None = trace

    @property
    def name(self) -> str:
        return PurePath(self.instance.source or "").name or "an instance"

    @cached_property
    def _layout(self) -> ServerLayout:
        return layout_of(self.instance)

    @cached_property
    def _volumes(self) -> Floats:
        """[delivery] MB."""
        requests, sent = self.instance.requests, self.examined.deliveries
        size = self.instance.contents.size_mb[requests.content[sent.request]]
        return sent.fraction * requests.count[sent.request] * size

    @cached_property
    def _sent_mb(self) -> Floats:
        """[server, period]"""
        sent, servers, periods = self.examined.deliveries, len(self.instance.servers), self.instance.periods
        cell = sent.server.astype(np.int64) * periods + sent.period
        totals = np.bincount(cell, self._volumes, servers * periods)
        return totals.astype(np.float64).reshape(servers, periods)

    @cached_property
    def lru(self) -> CheckResult | None:
        """The check of the plan that LRU caches give. None if the instance is too large to simulate."""
        if len(self.instance.requests) > _MAX_REQUESTS_FOR_LRU:
            return None
        try:
            held, deliveries = cache_contents(self.instance, self._model)
        except NoPlanError:
            return None
        return check_plan(self.instance, NumberedPlan(placement_of(held), deliveries))

    @property
    def bandwidth_prices(self) -> Floats:
        """[server, period] the dual price of a MB in a nearly optimal routing, or else an estimate."""
        return self._prices.per_mb

    @cached_property
    def _prices(self) -> _BandwidthPrices:
        model, budget = self._model, budget_of(_ROUTING_SECONDS)
        held = held_of(model, self.plan.placement)
        estimate = estimate_shortage(model, held, share_of(budget, _ESTIMATING_SHARE))
        with closing(InProcessPool(usable_cores())) as pool:
            master = route_quickly(Crew(model, pool), held, estimate.price, estimate.late_slots, budget)
        return _BandwidthPrices(master.price, is_rough=budget.expired)

    @cached_property
    def _model(self) -> Model:
        ensure_compiled(contents=0)
        return build_model(self.instance)

    def __repr__(self) -> str:
        return f"<Run on {self.name}: cost {amount(self.checked.cost)}>"
