"""The baseline that CDNs run: pull on a miss, evict the least recently used, send to the nearest holder.

It is online: a period's deliveries and the next period's placement depend only on the requests so far, and
on which contents begin or end next.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.initial.lru_eviction import refill
from popray.cdn.initial.packing import fewest_valid, pack
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model, can_reach
from popray.cdn.model.network import nearest_holder
from popray.cdn.model.plan import Deliveries
from popray.cdn.model.rules import PeriodRules, rules_in
from popray.cdn.model.tolerances import UNSENT_FRACTION
from popray.cdn.solution.master import SHARE, Master, build_master
from popray.common.arrays import Flags, Floats, Ints, Records, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel
from popray.common.precompiling import compile_once


@by_reference
class _Period(NamedTuple):
    number: int
    held: Flags  # [content, server]
    left: Floats  # [server] MB of bandwidth
    is_spent: Flags  # [server] it has none left
    cache_of: Ints  # [site] the server that pulls for it
    exhausted: Flags  # [content] whether all its holders have run out of bandwidth
    uses: Floats  # [content, server] requests that asked for it there, or were served from there


def simulate_lru(instance: Instance, model: Model) -> Master:
    return build_master(model, *cache_contents(instance, model))


def cache_contents(instance: Instance, model: Model) -> tuple[Flags, Deliveries]:
    """What is held, [content, period, server], and what is delivered."""
    # Two periods reach every kernel.
    compile_once(__name__, [lambda: _run(instance, model, min(2, model.periods))], lambda: None)
    return _run(instance, model, model.periods)


def _run(instance: Instance, model: Model, periods: int) -> tuple[Flags, Deliveries]:
    contents, servers = len(model.contents), len(model.disk)
    active = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    arrival = model.requests["period"][active]
    arrivals = np.split(
        active[np.argsort(arrival, kind="stable")], group_starts(arrival, model.periods)[1:-1]
    )
    held = np.zeros((contents, model.periods, servers), np.bool_)
    now = rules_in(instance, 0).required
    last_used = np.zeros((contents, servers))
    missing = np.ones(len(model.requests))
    waiting, sent, packed = active[:0], [], None
    for number in range(periods):
        held[:, number] = now
        waiting = np.concatenate([waiting, arrivals[number]])
        period = _Period(
            number,
            now,
            left=model.bandwidth[:, number].copy(),
            is_spent=model.bandwidth[:, number] == 0,
            cache_of=np.empty(servers, np.int32),
            exhausted=np.zeros(contents, np.bool_),
            uses=np.zeros((contents, servers)),
        )
        shares = np.zeros(len(waiting) + servers, SHARE)  # a request splits only where a server fills up
        made, unfinished = _serve(model, period, waiting, missing, shares)
        sent.append(shares[:made])
        waiting = waiting[:unfinished]
        if number + 1 == periods:
            break
        # Time has no finer grain than a period, so within one the busier replica counts as the more recent.
        used = period.uses > 0
        last_used[used] = number + 2 - 1 / (1 + period.uses[used])
        rules = rules_in(instance, number + 1)
        kept, asked = now & rules.allowed, used & rules.allowed
        after = refill(model, number, kept, asked, _with_enough(instance, number + 1, rules, kept), last_used)
        if after is None:  # the disks are so full that the last replicas have to be packed anew
            packed = pack(instance) if packed is None else packed
            after = refill(
                model, number, kept, asked, rules._replace(required=packed[:, number + 1]), last_used
            )
            assert after is not None  # all but the packed replicas can be evicted
        now = after
    shares = np.concatenate(sent)
    return held, Deliveries(*(shares[name] for name in Deliveries._fields))


def _with_enough(instance: Instance, period: int, rules: PeriodRules, kept: Flags) -> PeriodRules:
    """The rules, with replicas pushed for each content that would otherwise have too few."""
    is_short = (kept | rules.required).sum(axis=1) < rules.fewest
    if not is_short.any():
        return rules
    pushed = fewest_valid(instance, period, rules, kept) & is_short[:, None]
    return rules._replace(required=rules.required | pushed)


@kernel
def _serve(model: Model, period: _Period, waiting: Ints, missing: Floats, shares: Records) -> tuple[int, int]:
    """Serve `waiting`, oldest first, and move the unfinished to its front.

    Returns how many shares were made, and how many requests are unfinished.
    """
    network, is_spent = model.network, period.is_spent
    for site in range(len(period.cache_of)):
        period.cache_of[site] = site
        if is_spent[site]:
            nearest, _ = nearest_holder(network, site, period.number, network.store, is_spent)
            period.cache_of[site] = site if nearest < 0 else nearest
    made, unfinished = 0, 0
    for index in waiting:
        request = model.requests[index]
        content, cache = model.contents[request.content], period.cache_of[request.site]
        period.uses[request.content, cache] += request.count
        wanted, whole_mb = min(request.pace, missing[index]), request.count * content.size
        holders = period.held[request.content]
        while wanted > 0 and not period.exhausted[request.content]:
            server, rtt = nearest_holder(network, request.site, period.number, holders, is_spent)
            if server < 0 or not can_reach(request, rtt):
                period.exhausted[request.content] = server < 0
                break
            fraction = min(wanted, period.left[server] / whole_mb)
            period.left[server] = period.left[server] - fraction * whole_mb if fraction == wanted else 0.0
            is_spent[server] = period.left[server] <= 0
            share = shares[made]
            share.request, share.server, share.period, share.fraction = index, server, period.number, fraction
            made += 1
            wanted -= fraction
            missing[index] -= fraction
            if server != cache:
                period.uses[request.content, server] += request.count
        if missing[index] > UNSENT_FRACTION and period.number < content.last:
            waiting[unfinished] = index
            unfinished += 1
    return made, unfinished
