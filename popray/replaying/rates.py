"""Each content's recent requests, counted at every request, and what its replicas are worth by them.

A replica's worth is its content's share of the requests, times the ms that it saves each site, weighted by
the sites' shares of that content.
"""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, record
from popray.forecasting.popularity import CLASSES, LASTING_LIMITS, RECENT_LIMITS
from popray.replaying.disks import NONE, ORIGIN, Disks, is_held

CANDIDATES = 512  # for eviction, from one queue; a longer one is considered in turns
_MOST_GROWTH = 1e150
# `recent` is the half-life that tells a content's class. A content's spread over the sites is counted under
# `spread_half_life`, and the sites' shares of all traffic count for `prior` requests in it. Disk that a swap
# frees is worth `credit` times the site's `disk_price`.
_SETTINGS = record(now="f8", recent="i8", spread_half_life="f8", prior="f8", credit="f8")


@by_reference
class Rates(NamedTuple):
    """Arrays that are [content] have one more entry, for all traffic."""

    settings: Records  # [1]
    half_lives: Floats
    weights: Floats  # [class, half-life] of the content's share under it, as in `Popularity`
    growth: Floats  # [half-life] what a request counts for now, so that older counts need not be decayed
    counts: Floats  # [content, half-life]
    spread_at: Floats  # [content] the time at which the next two hold
    total: Floats  # [content]
    by_site: np.ndarray  # [content, site]
    cost: Floats  # [site, server] of a MB, in ms
    rent: Floats  # [site] the least worth that repays storage
    disk_price: Floats  # [site] the least worth among its replicas, when it last had to evict
    is_stale: Flags  # [content] its replicas' `saving` is out of date
    candidates: Ints  # scratch: entries
    worth: Floats  # scratch: theirs


def new_rates(size: Longs, cost: Floats, half_lives: Floats, **settings: float) -> Rates:
    rows, lives = len(size) + 1, len(half_lives)
    values = np.zeros(1, _SETTINGS)
    for name, value in {"now": -np.inf, **settings}.items():
        values[name] = value
    return Rates(
        settings=values,
        half_lives=half_lives,
        weights=np.full((CLASSES, lives), 1 / lives),
        growth=np.ones(lives),
        counts=np.zeros((rows, lives)),
        spread_at=np.zeros(rows),
        total=np.zeros(rows),
        by_site=np.zeros((rows, len(cost)), np.float32),
        cost=cost,
        rent=np.zeros(len(cost)),
        disk_price=np.zeros(len(cost)),
        is_stale=np.ones(rows, np.bool_),
        candidates=np.empty(2 * CANDIDATES, np.int32),
        worth=np.empty(2 * CANDIDATES),
    )


@inner
def count(rates: Rates, content: int, site: int, now: float, weight: float) -> None:
    settings, everything = rates.settings[0], len(rates.total) - 1
    for life in range(len(rates.half_lives)):
        if now > settings.now:
            rates.growth[life] *= np.exp2(min(60.0, (now - settings.now) / rates.half_lives[life]))
        if rates.growth[life] > _MOST_GROWTH:
            for row in range(len(rates.counts)):
                rates.counts[row, life] = max(1e-100, rates.counts[row, life] / rates.growth[life])
            rates.growth[life] = 1.0
        rates.counts[content, life] += weight * rates.growth[life]
        rates.counts[everything, life] += weight * rates.growth[life]
    settings.now, rates.is_stale[content] = now, True
    for row in (content, everything):
        kept = np.exp2(max(-60.0, (rates.spread_at[row] - now) / settings.spread_half_life))
        for other in range(len(rates.rent)):
            rates.by_site[row, other] *= kept
        rates.by_site[row, site] += weight
        rates.total[row], rates.spread_at[row] = rates.total[row] * kept + weight, now


@inner
def worth_of(disks: Disks, rates: Rates, entry: int) -> float:
    """For each byte."""
    content = disks.entries[entry].content
    if rates.is_stale[content]:
        _update_savings(disks, rates, content)
    return _share(rates, content) * disks.entries[entry].saving


@inner
def _share(rates: Rates, content: int) -> float:
    counts, recent, kind, share = rates.counts[content], rates.settings[0].recent, 0, 0.0
    for limit in LASTING_LIMITS:
        kind += (len(RECENT_LIMITS) + 1) * (counts[-1] > limit * rates.growth[-1])
    for limit in RECENT_LIMITS:
        kind += counts[recent] > limit * rates.growth[recent]
    for life in range(len(counts)):
        share += rates.weights[kind, life] * counts[life] / rates.counts[-1, life]
    return share


@inner
def _update_savings(disks: Disks, rates: Rates, content: int) -> None:
    """For each of a content's replicas, how much more the mean request would cost without it."""
    entry, rates.is_stale[content], prior = disks.first_entry[content], False, rates.settings[0].prior
    while entry != NONE:
        disks.entries[entry].saving, entry = 0.0, disks.entries[entry].sibling
    for site in range(len(disks.capacity)):
        nearest, first, second, rtt = NONE, ORIGIN, ORIGIN, disks.rtt_ms[site]
        entry = disks.first_entry[content]
        while entry != NONE:
            holder = disks.entries[entry].site
            if is_held(disks, entry) and rtt[holder] < rtt[second]:
                second = holder
                if rtt[holder] < rtt[first]:
                    nearest, first, second = entry, holder, first
            entry = disks.entries[entry].sibling
        if nearest != NONE:
            requests = rates.by_site[content, site] + prior * rates.by_site[-1, site] / rates.total[-1]
            saving = rates.cost[site, second] - rates.cost[site, first]
            disks.entries[nearest].saving += saving * requests / (rates.total[content] + prior)
