"""Demand that a valid plan never serves: how much, in which periods and at which sites.

A request's unserved volume is spread over the periods in which it got less than what became due, in
proportion to what it missed in each. Divided by a period's length, that is a rate in Mbps.
"""

from typing import Any

import numpy as np

from popray.cdn.checker.accumulators import BacklogAccumulator
from popray.cdn.checker.calendar import bandwidth_mbps_in
from popray.cdn.checker.holdings import Holdings
from popray.cdn.checker.pairs import pair_keys
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import EVERY_CONTENT, Instance
from popray.cdn.model.plan import Deliveries
from popray.common.arrays import Flags, Floats, Ints, Longs

NOTICEABLE_SHARE = 1e-4  # of all demand; less than this unserved is not reported as a shortage
_LISTED_SITES = 10
_ROUNDING = 1e-6  # of the worst period's shortage


def describe_shortage(
    instance: Instance, sent: Deliveries, backlog: BacklogAccumulator
) -> dict[str, Any] | None:
    """The figures that `docs/outputs.md` defines, or None if they overflow. Some demand must be unserved."""
    requests, servers = instance.requests, len(instance.servers)
    if not np.isfinite(_whole_mb(instance).sum()):
        return None
    short_mbps = short_mbps_by_period(instance, sent, backlog)
    is_short, worst = short_mbps > 0, int(short_mbps.argmax())
    mean_mbps = float(short_mbps[is_short].mean())
    site_mb = np.bincount(requests.site, _whole_mb(instance) * backlog.unserved, servers)
    site_unserved = np.bincount(requests.site, requests.count * backlog.unserved, servers)
    site_requests = np.bincount(requests.site, requests.count, servers)
    ranked = np.argsort(-site_mb, kind="stable")[: np.count_nonzero(site_mb)]
    reach = {}
    if instance.format >= 2:
        unserved_mb = _whole_mb(instance) * backlog.unserved
        reach["out_of_reach_gb"] = float(unserved_mb[_out_of_reach(instance, unserved_mb > 0)].sum()) / 1000
    return {
        "unserved_gb": float(site_mb.sum()) / 1000,
        **reach,
        "periods": _intervals(is_short),
        "mean_mbps": mean_mbps,
        "peak": {
            "period": worst,
            "mbps": float(short_mbps[worst]),
            "demand_mbps": float(demand_mbps_by_period(instance, backlog.pace)[worst]),
            "bandwidth_mbps": total_bandwidth_mbps(instance, worst),
        },
        "site_count": len(ranked),
        "sites": [
            {
                "site": instance.servers.name[site].as_py(),
                "unserved_gb": float(site_mb[site]) / 1000,
                "unserved_share": float(site_unserved[site] / site_requests[site]),
                "mean_mbps": mean_mbps * float(site_mb[site] / site_mb.sum()),
            }
            for site in ranked[:_LISTED_SITES].tolist()
        ],
    }


def total_bandwidth_mbps(instance: Instance, period: int) -> float:
    return float(bandwidth_mbps_in(instance, period)[instance.servers.disk_mb > 0].sum())


def demand_mbps_by_period(instance: Instance, pace: Floats) -> Floats:
    """[period] the rate that would keep every request on time."""
    everyone = np.arange(len(instance.requests))
    return _due_mb_by_period(instance, pace, everyone, _whole_mb(instance)) * 8 / instance.period_seconds


def short_mbps_by_period(instance: Instance, sent: Deliveries, backlog: BacklogAccumulator) -> Floats:
    """[period] the part of that rate which is never served."""
    pace, unserved = backlog.pace, np.flatnonzero(backlog.unserved)
    rows = np.flatnonzero(backlog.unserved[sent.request])
    keys, pair = np.unique(pair_keys(sent.request[rows], sent.period[rows]), return_inverse=True)
    request, period = keys >> 32, keys & 0xFFFFFFFF
    newly_due = _due(instance, pace, request, period) - _due(instance, pace, request, period - 1)
    on_time = np.minimum(np.bincount(pair, sent.fraction[rows], len(keys)), newly_due)

    missed = _due(instance, pace, unserved, _last_period(instance, unserved))
    missed -= np.bincount(request, on_time, len(pace))[unserved]
    weight = np.zeros(len(pace))  # MB never served, for each whole content missed
    weight[unserved] = (_whole_mb(instance) * backlog.unserved)[unserved] / missed
    short_mb = _due_mb_by_period(instance, pace, unserved, weight[unserved])
    short_mb -= np.bincount(period, weight[request] * on_time, instance.periods)
    return np.where(short_mb > _ROUNDING * short_mb.max(), short_mb, 0.0) * 8 / instance.period_seconds


def _out_of_reach(instance: Instance, among: Flags) -> Longs:
    """The requests that never have, within `limit_ms`, a server that can send and may hold their content."""
    requests, trips = instance.requests, RoundTrips(instance)
    left = np.flatnonzero(among & np.isfinite(requests.limit_ms))
    for period in range(instance.periods):
        is_open = (requests.period[left] <= period) & (period <= _last_period(instance, left))
        if len(request := left[is_open]):
            group, senders = _possible_senders(instance, requests.content[request], period)
            keys, pair = np.unique(pair_keys(requests.site[request], group), return_inverse=True)
            site, group = (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)
            delay_ms = requests.access_ms[request] + trips.to_nearest_holder(site, group, senders)[pair]
            left = np.setdiff1d(left, request[delay_ms <= requests.limit_ms[request] + 1e-9])
    return left


def _possible_senders(instance: Instance, content: Ints, period: int) -> tuple[Ints, Holdings]:
    """A group for each content, and the servers that could send each group's contents in the period.

    A content that is new, or has bans of its own, is a group by itself. The others share group 0.
    """
    rules, contents, replicas = instance.rules, instance.contents, instance.replicas
    can_send = (bandwidth_mbps_in(instance, period) > 0) & (instance.servers.disk_mb > 0)
    bans = ~rules.is_pin & (rules.first_period <= period) & (period <= rules.last_period)
    allowed = can_send.copy()
    allowed[rules.server[bans & (rules.content == EVERY_CONTENT)]] = False
    is_special = (contents.first_period[content] == period) | np.isin(content, rules.content[bans])
    members = {0: np.flatnonzero(allowed)}
    for one in np.unique(content[is_special]).tolist():
        if contents.first_period[one] == period:
            starting = np.union1d(replicas.server[replicas.content == one], [contents.origin[one]])
            members[one + 1] = starting[can_send[starting]]
        else:
            members[one + 1] = np.setdiff1d(members[0], rules.server[bans & (rules.content == one)])
    groups = np.repeat(list(members), [*map(len, members.values())]).astype(np.int32)
    servers = np.concatenate([*members.values()]).astype(np.int32)
    senders = Holdings(period, groups, servers, pair_keys(groups, servers))
    return np.where(is_special, content + 1, 0).astype(np.int32), senders


def _whole_mb(instance: Instance) -> Floats:
    return instance.requests.count * instance.contents.size_mb[instance.requests.content]


def _last_period(instance: Instance, request: Longs) -> Longs:
    return instance.contents.last_period[instance.requests.content[request]].astype(np.int64)


def _due(instance: Instance, pace: Floats, request: Longs, period: Longs) -> Floats:
    """The fraction that each request should have had by the end of its period."""
    return np.clip((period + 1 - instance.requests.period[request]) * pace[request], 0, 1)


def _due_mb_by_period(instance: Instance, pace: Floats, request: Longs, whole_mb: Floats) -> Floats:
    """[period] what becomes due: each request's pace from its arrival, and the rest in a final period."""
    first, periods = instance.requests.period[request], instance.periods
    final = np.minimum(first + np.ceil(1 / pace[request]) - 1, _last_period(instance, request))
    final = final.astype(np.int64)
    rest = _due(instance, pace, request, final) - _due(instance, pace, request, final - 1)
    steady_mb = whole_mb * pace[request] * (first < final)
    change = np.bincount(first, steady_mb, periods) - np.bincount(final, steady_mb, periods)
    return (np.cumsum(change) + np.bincount(final, whole_mb * rest, periods)).astype(np.float64)


def _intervals(flags: Flags) -> list[list[int]]:
    """The first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [[first, end - 1] for first, end in zip(edges[::2], edges[1::2], strict=True)]
