"""`greedy`: on a miss, a site keeps the answer if that saves the network more than what it would evict.

A replica's worth is its content's recent rate, times the ms that it saves each site, weighted by the sites'
shares of that content. The rates' half-life is the one that has forecast the log best so far.
"""

from typing import Any, NamedTuple

import numpy as np

from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel
from popray.replaying.disks import (
    KEEP,
    MAIN,
    NONE,
    ORIGIN,
    Disks,
    add,
    drop,
    find,
    free_bytes,
    has_room,
    head_of,
    make_newest,
    nearest_holder,
    oldest,
    record_event,
    remove,
    server_of,
)
from popray.replaying.half_life import BestHalfLife
from popray.replaying.policy import Policy

_PRIOR_REQUESTS = 100.0  # the weight of the sites' shares of all traffic, against a content's own counts
_CANDIDATES = 512  # for eviction; a site that holds more considers them in turn


@by_reference
class _Rates(NamedTuple):
    half_life: Floats  # [1] seconds
    counted_at: Floats  # [content] the time at which its counts hold; the last entry is for all traffic
    total: Floats  # [content]
    by_site: np.ndarray  # [content, site]
    is_stale: Flags  # [content] its replicas' `saving` is out of date
    candidates: Ints  # scratch: entries
    worth: Floats  # scratch: theirs, per byte


class Greedy(Policy):
    def __init__(self, disks: Disks) -> None:
        super().__init__(disks)
        self._half_life, rows = BestHalfLife(), len(disks.size) + 1
        self._rates = _Rates(
            np.array([self._half_life.seconds]),
            np.zeros(rows),
            np.zeros(rows),
            np.zeros((rows, len(disks.capacity)), np.float32),
            np.ones(rows, np.bool_),
            np.empty(_CANDIDATES, np.int32),
            np.empty(_CANDIDATES),
        )

    def serve(self, requests: Records, period_end: float) -> Ints:
        self._half_life.observe(requests, period_end)
        return super().serve(requests, period_end)

    def end_period(self, now: float) -> tuple[float, float]:
        self._half_life.end_period()
        self._rates.half_life[0] = self._half_life.seconds
        return 0.0, 0.0

    def figures(self) -> dict[str, Any]:
        return {"half_life_seconds": self._half_life.seconds}

    def _serve_some(self, requests: Records, answers: Ints) -> int:
        return _serve(self.disks, self._rates, requests, answers)


@kernel
def _serve(disks: Disks, rates: _Rates, requests: Records, answers: Ints) -> int:
    for index, request in enumerate(requests):
        if not has_room(disks):
            return index
        site, content = request.site, request.content
        answers[index] = server_of(disks, nearest_holder(disks, site, content))
        disks.counters[0].served += request.requests
        _count(rates, content, site, request.time, request.weight)
        _count(rates, len(disks.size), site, request.time, request.weight)
        if find(disks, site, content) == NONE and disks.size[content] <= disks.capacity[site]:
            _consider(disks, rates, site, content, request.time)
    return len(requests)


@inner
def _count(rates: _Rates, row: int, site: int, now: float, weight: float) -> None:
    kept, by_site = _decay(rates, row, now), rates.by_site[row]
    for other in range(len(by_site)):
        by_site[other] *= kept
    by_site[site] += weight
    rates.total[row], rates.counted_at[row], rates.is_stale[row] = rates.total[row] * kept + weight, now, True


@inner
def _decay(rates: _Rates, row: int, now: float) -> float:
    return np.exp2(max(-60.0, (rates.counted_at[row] - now) / rates.half_life[0]))


@inner
def _consider(disks: Disks, rates: _Rates, site: int, content: int, now: float) -> None:
    missing, count, entry = disks.size[content] - free_bytes(disks, site), 0, oldest(disks, site, MAIN)
    while missing > 0 and count < _CANDIDATES and entry != head_of(site, MAIN):
        rates.candidates[count], rates.worth[count] = entry, _worth(disks, rates, entry, now)
        entry, count = disks.entries[entry].newer, count + 1
    for place in range(count if count == _CANDIDATES else 0):
        make_newest(disks, rates.candidates[place], MAIN)
    new = add(disks, site, content, MAIN)
    gain, victims = _worth(disks, rates, new, now) * disks.size[content], 0
    while missing > 0 and victims < count and gain > 0:  # a selection sort, as far as it is needed
        least = victims
        for place in range(victims, count):
            least = place if rates.worth[place] < rates.worth[least] else least
        victim, worth = rates.candidates[least], rates.worth[least]
        rates.candidates[least], rates.worth[least] = rates.candidates[victims], rates.worth[victims]
        rates.candidates[victims], size = victim, disks.size[disks.entries[victim].content]
        missing, gain, victims = missing - size, gain - worth * size, victims + 1
    if missing > 0 or gain <= 0:
        remove(disks, new)
        rates.is_stale[content] = True
        return
    for victim in rates.candidates[:victims]:
        rates.is_stale[disks.entries[victim].content] = True
        drop(disks, victim)
    record_event(disks, KEEP, new)


@inner
def _worth(disks: Disks, rates: _Rates, entry: int, now: float) -> float:
    content = disks.entries[entry].content
    if rates.is_stale[content]:
        _update_savings(disks, rates, content)
    return rates.total[content] * _decay(rates, content, now) * disks.entries[entry].saving


@inner
def _update_savings(disks: Disks, rates: _Rates, content: int) -> None:
    """For each of a content's replicas, the ms by which the mean request would be slower without it."""
    entry, rates.is_stale[content] = disks.first_entry[content], False
    while entry != NONE:
        disks.entries[entry].saving, entry = 0.0, disks.entries[entry].sibling
    for site in range(len(disks.capacity)):
        nearest, least, second = NONE, disks.rtt_ms[site, ORIGIN], disks.rtt_ms[site, ORIGIN]
        entry = disks.first_entry[content]
        while entry != NONE:
            rtt = disks.rtt_ms[site, disks.entries[entry].site]
            nearest = entry if rtt < least else nearest
            second, least = min(second, max(least, rtt)), min(least, rtt)
            entry = disks.entries[entry].sibling
        if nearest != NONE:
            requests = (
                rates.by_site[content, site] + _PRIOR_REQUESTS * rates.by_site[-1, site] / rates.total[-1]
            )
            disks.entries[nearest].saving += (
                (second - least) * requests / (rates.total[content] + _PRIOR_REQUESTS)
            )
