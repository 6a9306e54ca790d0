"""An instance as compiled code reads it, and the model's price formulas (see `docs/model.md`)."""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.network import Network, audiences, build_network, farthest_from
from popray.cdn.model.shards import deal
from popray.common.arrays import Floats, Ints, Longs, Records, concatenated_ranges, group_starts
from popray.common.compiled import inner, record

# kept_at: the origin if it keeps, or −1
CONTENT = record(size="f8", first="i4", last="i4", kept_at="i4", shard="i4")
REQUEST = record(
    content="i4",
    site="i4",
    period="i4",
    on_time="i4",  # periods that it takes at full pace, cut at its content's last; 0 if its count is 0
    count="f8",
    pace="f8",
    min_rate="f8",
    access="f8",
    max_delay="f8",
)


class Prices(NamedTuple):
    delay: float
    miss: float
    late_per_ms: float
    backlog_factor: float
    unserved_factor: float
    copy_per_ms: float


class Model(NamedTuple):
    prices: Prices
    contents: Records  # CONTENT
    requests: Records  # REQUEST
    disk: Floats  # [server] MB
    bandwidth: Floats  # [server] MB a period; 0 unless serving
    copy_price: Floats  # [server]
    shard_portion: Floats  # [shard] the share of the disks that it can be expected to take
    site_start: Longs  # [shard × servers + site] into site_requests
    site_requests: Ints  # the requests that need anything, by shard and site
    audience_start: Longs  # [server] into audience
    audience: Ints  # the sites that have a server among their nearest
    network: Network

    @property
    def periods(self) -> int:
        return len(self.network.layer_of)


def build_model(instance: Instance, shards: int = 1) -> Model:
    servers, given, asked = instance.servers, instance.contents, instance.requests
    contents = np.empty(len(given), CONTENT)
    contents["size"], contents["first"], contents["last"] = (
        given.size_mb,
        given.first_period,
        given.last_period,
    )
    contents["kept_at"] = np.where(given.keep_origin, given.origin, -1)
    contents["shard"], shard_portion = deal(instance, shards)

    requests = np.empty(len(asked), REQUEST)
    pace = np.minimum(1.0, asked.max_rate_mbps * instance.period_seconds / 8 / given.size_mb[asked.content])
    periods_left = given.last_period[asked.content] - asked.period + 1
    with np.errstate(divide="ignore", over="ignore"):
        requests["on_time"] = np.minimum(np.ceil((1 - 1e-13) / pace), periods_left) * (asked.count * pace > 0)
    requests["content"], requests["site"], requests["period"] = asked.content, asked.site, asked.period
    requests["count"], requests["pace"], requests["min_rate"] = asked.count, pace, asked.min_rate_mbps
    requests["access"], requests["max_delay"] = asked.access_ms, asked.max_delay_ms

    needy = np.flatnonzero(requests["on_time"]).astype(np.int32)
    place = contents["shard"].astype(np.int64)[asked.content[needy]] * len(servers) + asked.site[needy]
    network = build_network(instance)
    audience_start, audience = audiences(network)
    return Model(
        prices=Prices(*(float(getattr(instance.costs, name)) for name in Prices._fields)),
        contents=contents,
        requests=requests,
        disk=servers.disk_mb.copy(),
        bandwidth=servers.bandwidth_mbps * instance.period_seconds / 8 * servers.serving,
        copy_price=servers.copy_price.copy(),
        shard_portion=shard_portion,
        site_start=group_starts(place, shards * len(servers)),
        site_requests=needy[
            np.argsort(place.astype(np.min_scalar_type(shards * len(servers))), kind="stable")
        ],
        audience_start=audience_start,
        audience=audience,
        network=network,
    )


def requests_at(model: Model, sites: Ints, shards: Ints) -> Ints:
    """Those that need anything, ascending."""
    places = (shards[:, None].astype(np.int64) * len(model.disk) + sites).ravel()
    return np.sort(
        model.site_requests[concatenated_ranges(model.site_start[places], model.site_start[places + 1])]
    )


@inner
def delivery_price(prices: Prices, request: Any, rtt: float) -> float:
    """Of delivering the whole of a request over this round trip."""
    delay = request.access + rtt
    late = max(0.0, delay - request.max_delay)
    missed = prices.miss if late > 1e-9 else 0.0
    return request.count * (prices.delay * delay * request.min_rate + missed + prices.late_per_ms * late)


@inner
def backlog_price(model: Model, request: Any, period: int) -> float:
    """Of being the whole of a request behind at the end of a period."""
    farthest = farthest_from(model.network, request.site, model.network.layer_of[period])
    price = usual_backlog_price(model.prices, request, farthest)
    return price * model.prices.unserved_factor if period == model.contents[request.content].last else price


@inner
def usual_backlog_price(prices: Prices, request: Any, farthest: float) -> float:
    """In any period but its content's last, where the farthest serving server is so many ms away."""
    return prices.backlog_factor * max(request.count, delivery_price(prices, request, farthest))


@inner
def due(request: Any, period: int) -> float:
    return min(1.0, (period - request.period + 1) * request.pace)


@inner
def is_pinned(content: Any, server: int, period: int) -> bool:
    """Whether the rules leave no choice about holding this content here and now."""
    return period <= content.first or period > content.last or server == content.kept_at
