"""One pass over the horizon that tests every rule and adds up every term."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from popray.cdn.checker import rules
from popray.cdn.checker.findings import Findings
from popray.cdn.checker.holdings import holdings_by_period
from popray.cdn.checker.ledgers import BacklogLedger, CopyLedger
from popray.cdn.checker.prices import delivery_price
from popray.cdn.checker.result import CheckResult
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.checker.service import describe_service
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Deliveries, NumberedPlan
from popray.common.arrays import Flags, Floats


class Examined(NamedTuple):
    """The verdict, and what it was added up from."""

    result: CheckResult
    deliveries: Deliveries
    delay_ms: Floats  # [delivery]
    backlog: BacklogLedger


def check_plan(instance: Instance, plan: NumberedPlan) -> CheckResult:
    """Price a plan by term, and list each rule that it breaks."""
    return examine(instance, plan).result


def examine(instance: Instance, plan: NumberedPlan) -> Examined:
    requests = instance.requests
    # A row of zero delivers nothing, so it can break nothing.
    deliveries = _select(plan.deliveries, plan.deliveries.fraction != 0)
    findings, trips = Findings(instance), RoundTrips(instance)
    backlog, copies = BacklogLedger(instance, trips), CopyLedger(instance, trips)

    holdings = holdings_by_period(instance, plan.placement)
    for held, sent in zip(holdings, _by_period(deliveries, instance.periods), strict=True):
        received = np.bincount(sent.request, sent.fraction, len(requests)).astype(np.float64, copy=False)
        rules.check_life(instance, held, findings)
        rules.check_start(instance, held, findings)
        rules.check_origin(instance, held, findings)
        rules.check_disk(instance, held, findings)
        rules.check_holder(instance, held, sent, findings)
        rules.check_window(instance, sent, findings)
        rules.check_pace(held.period, received, backlog.pace, findings)
        rules.check_bandwidth(instance, held.period, sent, findings)
        copies.open_period(held)
        backlog.close_period(held.period, received)
    rules.check_total(backlog.received, findings)

    request, server, period, fraction = deliveries
    delay_ms = requests.access_ms[request] + trips.between(requests.site[request], server, period)
    terms = {
        "delivery": float(np.sum(delivery_price(instance, request, delay_ms) * fraction)),
        "backlog": backlog.cost,
        "replication": copies.cost,
    }
    result = CheckResult(
        valid=not findings.counts,
        cost=sum(terms.values()),
        terms=terms,
        violations=findings.violations,
        violation_counts=findings.counts,
        service=describe_service(instance, deliveries, delay_ms, backlog, copies),
    )
    return Examined(result, deliveries, delay_ms, backlog)


def _by_period(deliveries: Deliveries, periods: int) -> Iterator[Deliveries]:
    for period in range(periods):
        yield _select(deliveries, deliveries.period == period)


def _select(deliveries: Deliveries, wanted: Flags) -> Deliveries:
    rows = np.flatnonzero(wanted)
    return Deliveries._make(column[rows] for column in deliveries)
