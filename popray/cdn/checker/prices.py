"""The model's three prices: c for a delivery, p for backlog and h for a copy."""

import numpy as np

from popray.cdn.checker.holdings import Holdings
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats, Ints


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
    is_last = instance.contents.last_period[requests.content[request]] == period
    factor = costs.backlog_factor * np.where(is_last, costs.unserved_factor, 1)
    return factor * np.maximum(requests.count[request], dearest)


def copy_price(instance: Instance, trips: RoundTrips, content: Ints, server: Ints, held: Holdings) -> Floats:
    per_mb = instance.servers.copy_price[server]
    if instance.costs.copy_per_ms > 0:
        rtt = trips.to_nearest_holder(server, content, held)
        # With no holder to copy from, the life rule is already broken; the price stays finite.
        per_mb = per_mb + instance.costs.copy_per_ms * np.where(np.isinf(rtt), 0, rtt)
    return instance.contents.size_mb[content] * per_mb
