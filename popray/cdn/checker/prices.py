"""The model's prices: c for a delivery, p for backlog and h for a copy, and those of storage and egress."""

import numpy as np

from popray.cdn.checker.calendar import copy_price_in
from popray.cdn.checker.holdings import Holdings
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats, Ints

_SECONDS_PER_MONTH = 2_628_000


def is_late(instance: Instance, request: Ints, delay_ms: Floats) -> Flags:
    return delay_ms - instance.requests.max_delay_ms[request] > 1e-9


def delivery_price(instance: Instance, request: Ints, delay_ms: Floats) -> Floats:
    requests, costs = instance.requests, instance.costs
    late_ms = np.maximum(0, delay_ms - requests.max_delay_ms[request])
    return requests.count[request] * (
        costs.delay * delay_ms * requests.min_rate_mbps[request]
        + costs.miss * is_late(instance, request, delay_ms)
        + costs.late_per_ms * late_ms
    )


def backlog_price(instance: Instance, trips: RoundTrips, request: Ints, period: int) -> Floats:
    requests, costs = instance.requests, instance.costs
    # The delivery price never falls as the round trip grows, so the dearest server is the farthest.
    delay_ms = requests.access_ms[request] + trips.to_farthest_serving(requests.site[request], period)
    dearest = delivery_price(instance, request, delay_ms)
    if (highest_egress := instance.servers.egress_per_gb[instance.servers.serving].max()) > 0:
        dearest += _whole_gb(instance, request) * highest_egress
    is_last = instance.contents.last_period[requests.content[request]] == period
    factor = costs.backlog_factor * np.where(is_last, costs.unserved_factor, 1)
    return factor * np.maximum(requests.count[request], dearest)


def copy_price(instance: Instance, trips: RoundTrips, content: Ints, server: Ints, held: Holdings) -> Floats:
    per_mb = copy_price_in(instance, held.period)[server]
    if instance.costs.copy_per_ms > 0:
        rtt = trips.to_nearest_holder(server, content, held)
        # With no holder to copy from, the life rule is already broken; the price stays finite.
        per_mb = per_mb + instance.costs.copy_per_ms * np.where(np.isinf(rtt), 0, rtt)
    return instance.contents.size_mb[content] * per_mb


def storage_price(instance: Instance, held: Holdings) -> Floats:
    size_gb = instance.contents.size_mb[held.content] / 1000
    per_month = size_gb * instance.servers.storage_per_gb_month[held.server]
    return per_month * instance.period_seconds / _SECONDS_PER_MONTH


def egress_price(instance: Instance, request: Ints, server: Ints) -> Floats:
    return _whole_gb(instance, request) * instance.servers.egress_per_gb[server]


def _whole_gb(instance: Instance, request: Ints) -> Floats:
    return instance.requests.count[request] * (
        instance.contents.size_mb[instance.requests.content[request]] / 1000
    )
