"""`Model`: an instance as the arrays that compiled code reads."""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.costs import ReplicaPrices, RequestPrices, replica_prices, request_prices
from popray.cdn.model.instance import Instance, bandwidth_mb, usable_mb
from popray.cdn.model.network import Network, build_network, sites_near_each_server
from popray.cdn.model.rules import (
    content_rules,
    fewest_replicas,
    is_in_reach,
    is_pinned,
    most_replicas,
    ruled_cells,
)
from popray.cdn.model.shards import assign_shards
from popray.cdn.model.tolerances import UNSENT_FRACTION
from popray.common.arrays import Flags, Floats, Ints, Longs, Records, concatenated_ranges, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, record

# `first` and `last` are the periods of its life. `kept_at` is its origin if that must keep it, or else −1.
# `fewest` and `most` limit its replicas, and `rule_set` selects its pins and bans in `Model.ruled`.
CONTENT = record(
    size="f8", first="i4", last="i4", kept_at="i4", shard="i4", fewest="i4", most="i4", rule_set="i4"
)
REQUEST = record(
    content="i4",
    site="i4",
    period="i4",
    due_periods="i4",  # periods that it takes at full pace, cut at its content's last; 0 if its count is 0
    count="f8",
    pace="f8",
    min_rate="f8",
    access="f8",
    max_delay="f8",
    limit="f8",
)


# The rules, for compiled code.
cell_is_pinned, can_reach = inner(is_pinned), inner(is_in_reach)
replicas_needed, replicas_allowed = inner(fewest_replicas), inner(most_replicas)


@by_reference
class Model(NamedTuple):
    request_prices: RequestPrices
    replica_prices: ReplicaPrices
    contents: Records  # CONTENT
    requests: Records  # REQUEST
    disk: Floats  # [server, period] MB
    bandwidth: Floats  # [server, period] MB; 0 without a disk
    ruled: Flags  # [rule set, period, server] a pin or a ban applies
    shard_portion: Floats  # [shard] the share of the disks that it can be expected to take
    site_start: Longs  # [shard × servers + site] into site_requests
    site_requests: Ints  # the requests whose count is above 0, by shard and site
    nearby_start: Longs  # [server] into nearby_sites
    nearby_sites: Ints  # the sites that have a server among their nearest
    network: Network

    @property
    def periods(self) -> int:
        return len(self.network.layer_of)


def build_model(instance: Instance, shards: int = 1, threads: int = 1) -> Model:
    servers, given, asked = instance.servers, instance.contents, instance.requests
    contents = np.empty(len(given), CONTENT)
    contents["size"] = given.size_mb
    for name, column in content_rules(instance).items():
        contents[name] = column
    contents["rule_set"], ruled = ruled_cells(instance)
    contents["shard"], shard_portion = assign_shards(instance, shards)

    requests = np.empty(len(asked), REQUEST)
    pace = np.minimum(1.0, asked.max_rate_mbps * instance.period_seconds / 8 / given.size_mb[asked.content])
    periods_left = given.last_period[asked.content] - asked.period + 1
    with np.errstate(divide="ignore", over="ignore"):
        requests["due_periods"] = np.minimum(np.ceil((1 - UNSENT_FRACTION) / pace), periods_left) * (
            asked.count * pace > 0
        )
    requests["content"], requests["site"], requests["period"] = asked.content, asked.site, asked.period
    requests["count"], requests["pace"], requests["min_rate"] = asked.count, pace, asked.min_rate_mbps
    requests["access"] = asked.access_ms
    requests["max_delay"] = asked.max_delay_ms
    requests["limit"] = asked.limit_ms

    active = np.flatnonzero(requests["due_periods"]).astype(np.int32)
    place = contents["shard"].astype(np.int64)[asked.content[active]] * len(servers) + asked.site[active]
    network = build_network(instance, threads)
    nearby_start, nearby_sites = sites_near_each_server(network)
    return Model(
        request_prices=request_prices(instance),
        replica_prices=replica_prices(instance),
        contents=contents,
        requests=requests,
        disk=usable_mb(instance),
        bandwidth=bandwidth_mb(instance),
        ruled=ruled,
        shard_portion=shard_portion,
        site_start=group_starts(place, shards * len(servers)),
        site_requests=active[
            np.argsort(place.astype(np.min_scalar_type(shards * len(servers))), kind="stable")
        ],
        nearby_start=nearby_start,
        nearby_sites=nearby_sites,
        network=network,
    )


def requests_at(model: Model, sites: Ints, shards: Ints) -> Ints:
    """The requests from these sites for contents of these shards, ascending, without those of count 0."""
    places = (shards[:, None].astype(np.int64) * len(model.disk) + sites).ravel()
    return np.sort(
        model.site_requests[concatenated_ranges(model.site_start[places], model.site_start[places + 1])]
    )
