"""One pass over the horizon that checks every rule and adds up every cost term."""

from typing import NamedTuple

import numpy as np

from popray.cdn.checker import rules
from popray.cdn.checker.accumulators import BacklogAccumulator, CopyAccumulator
from popray.cdn.checker.holdings import holdings_by_period
from popray.cdn.checker.prices import delivery_price, egress_price, storage_price
from popray.cdn.checker.result import CheckResult
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.checker.service import describe_service
from popray.cdn.checker.shortage import NOTICEABLE_SHARE, describe_shortage
from popray.cdn.checker.violation_log import ViolationLog
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Deliveries, NumberedPlan
from popray.common.arrays import Flags, Floats


class CheckDetails(NamedTuple):
    """A check's result, with the intermediate values that the report draws on."""

    result: CheckResult
    deliveries: Deliveries
    delay_ms: Floats  # [delivery]
    backlog: BacklogAccumulator


def check_plan(instance: Instance, plan: NumberedPlan) -> CheckResult:
    """Price a plan by term, and list each rule that it breaks."""
    return check_in_detail(instance, plan).result


def check_in_detail(instance: Instance, plan: NumberedPlan) -> CheckDetails:
    requests = instance.requests
    # A delivery of fraction 0 cannot break a rule.
    deliveries = _select(plan.deliveries, plan.deliveries.fraction != 0)
    violations, trips = ViolationLog(instance), RoundTrips(instance)
    backlog, copies = BacklogAccumulator(instance, trips), CopyAccumulator(instance, trips)

    storage, is_format_2 = 0.0, instance.format >= 2
    for held in holdings_by_period(instance, plan.placement):
        sent = _select(deliveries, deliveries.period == held.period)
        received = np.bincount(sent.request, sent.fraction, len(requests)).astype(np.float64, copy=False)
        rules.check_life(instance, held, violations)
        rules.check_start(instance, held, violations)
        rules.check_origin(instance, held, violations)
        rules.check_disk(instance, held, violations)
        rules.check_holder(instance, held, sent, violations)
        rules.check_window(instance, sent, violations)
        rules.check_pace(held.period, received, backlog.pace, violations)
        rules.check_bandwidth(instance, held.period, sent, violations)
        if is_format_2:
            rules.check_replicas(instance, held, violations)
            rules.check_pin(instance, held, violations)
            rules.check_ban(instance, held, violations)
            storage += float(storage_price(instance, held).sum())
        copies.open_period(held)
        backlog.close_period(held.period, received)
    rules.check_total(backlog.received, violations)

    request, server, period, fraction = deliveries
    delay_ms = requests.access_ms[request] + trips.between(requests.site[request], server, period)
    terms = {
        "delivery": float(np.sum(delivery_price(instance, request, delay_ms) * fraction)),
        "backlog": backlog.cost,
        "replication": copies.cost,
    }
    if is_format_2:
        rules.check_reach(instance, deliveries, delay_ms, violations)
        terms["storage"] = storage
        terms["egress"] = float(np.sum(egress_price(instance, request, server) * fraction))
    service = describe_service(instance, deliveries, delay_ms, backlog, copies)
    is_short = not violations.counts and service["unserved_share"] >= NOTICEABLE_SHARE
    result = CheckResult(
        valid=not violations.counts,
        cost=sum(terms.values()),
        terms=terms,
        violations=violations.listed,
        violation_counts=violations.counts,
        service=service,
        shortage=describe_shortage(instance, deliveries, backlog) if is_short else None,
    )
    return CheckDetails(result, deliveries, delay_ms, backlog)


def _select(deliveries: Deliveries, wanted: Flags) -> Deliveries:
    rows = np.flatnonzero(wanted)
    return Deliveries._make(column[rows] for column in deliveries)
