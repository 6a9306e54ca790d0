"""`greedy`: on a miss, a site keeps the answer if that saves the network more than what it would evict.

Its rates have one half-life: that which has forecast the log best so far. `popray` runs the same rule between
its plans, with its own forecast.
"""

from typing import Any

from popray.common.arrays import Ints, Records
from popray.common.compiled import inner, kernel
from popray.replaying.disks import (
    KEEP,
    MAIN,
    NONE,
    PLANNED,
    WANTED,
    Disks,
    add,
    drop,
    find,
    free_bytes,
    has_room,
    head_of,
    is_held,
    make_newest,
    nearest_holder,
    oldest,
    record_event,
    remove,
    server_of,
)
from popray.replaying.half_life import TRIED_HALF_LIVES, BestHalfLife
from popray.replaying.policy import Policy
from popray.replaying.rates import CANDIDATES, Rates, count, new_rates, worth_of

_PRIOR_REQUESTS = 100.0  # the weight of the sites' shares of all traffic, against a content's own counts
_PLANNED_FAVOUR = 1.1  # so that a site follows a plan unless newer counts clearly say otherwise


class Greedy(Policy):
    def __init__(self, disks: Disks) -> None:
        super().__init__(disks)
        self._half_life = BestHalfLife()
        self._rates = new_rates(disks.size, disks.rtt_ms, TRIED_HALF_LIVES, prior=_PRIOR_REQUESTS)
        self._follow_half_life()

    def serve(self, requests: Records, period_end: float) -> Ints:
        self._half_life.observe(requests, period_end)
        return super().serve(requests, period_end)

    def end_period(self, now: float) -> None:
        self._half_life.end_period()
        self._follow_half_life()

    def figures(self) -> dict[str, Any]:
        return {"half_life_seconds": self._half_life.seconds}

    def _follow_half_life(self) -> None:
        self._rates.weights[:] = self._half_life.seconds == TRIED_HALF_LIVES
        self._rates.settings["spread_half_life"] = self._half_life.seconds

    def _serve_some(self, requests: Records, answers: Ints) -> int:
        return serve_greedily(self.disks, self._rates, requests, answers)


@kernel
def serve_greedily(disks: Disks, rates: Rates, requests: Records, answers: Ints) -> int:
    for index, request in enumerate(requests):
        if not has_room(disks):
            return index
        site, content = request.site, request.content
        answers[index] = server_of(disks, nearest_holder(disks, site, content))
        disks.counters[0].served += request.requests
        count(rates, content, site, request.time, request.weight)
        own = find(disks, site, content)
        if not is_held(disks, own) and disks.size[content] <= disks.capacity[site]:
            _consider(disks, rates, site, content, own)
    return len(requests)


@inner
def _consider(disks: Disks, rates: Rates, site: int, content: int, wanted: int) -> None:
    """Keep the answer if it is worth more than what must go. `wanted` is its entry, if a plan wants it."""
    missing, credit = disks.size[content] - free_bytes(disks, site), rates.settings[0].credit
    found = _list_candidates(disks, rates, site) if missing > 0 else 0
    idle = _idle_disk(disks, rates, content, site) if credit > 0 else 0.0
    new = add(disks, site, content, MAIN) if wanted == NONE else wanted
    make_newest(disks, new, MAIN if wanted == NONE else PLANNED)
    rates.is_stale[content] = True
    gain, victims = _net_worth(disks, rates, new), 0
    if credit > 0:
        gain += credit * (_idle_disk(disks, rates, content, site) - idle)
    gain *= disks.size[content]
    while missing > 0 and victims < found and gain > 0:  # a selection sort, as far as it is needed
        least = victims
        for place in range(victims, found):
            least = place if rates.worth[place] < rates.worth[least] else least
        victim, worth = rates.candidates[least], rates.worth[least]
        rates.candidates[least], rates.worth[least] = rates.candidates[victims], rates.worth[victims]
        rates.candidates[victims], size = victim, disks.size[disks.entries[victim].content]
        missing, victims = missing - size, victims + 1
        gain -= worth * (size - credit * max(0, -missing))
    if missing <= 0 and gain > 0:
        for victim in rates.candidates[:victims]:
            rates.is_stale[disks.entries[victim].content] = True
            drop(disks, victim)
        record_event(disks, KEEP, new)
        return
    if wanted == NONE:
        remove(disks, new)
    else:
        make_newest(disks, new, WANTED)
    rates.is_stale[content] = True


@inner
def _list_candidates(disks: Disks, rates: Rates, site: int) -> int:
    found = 0
    for queue in (MAIN, PLANNED):
        first, entry = found, oldest(disks, site, queue)
        while found - first < CANDIDATES and entry != head_of(site, queue):
            rates.candidates[found], rates.worth[found] = entry, _net_worth(disks, rates, entry)
            if found == 0 or rates.worth[found] < rates.disk_price[site]:
                rates.disk_price[site] = rates.worth[found]
            entry, found = disks.entries[entry].newer, found + 1
        for place in range(first, found if found - first == CANDIDATES else 0):
            make_newest(disks, rates.candidates[place], queue)
    return found


@inner
def _net_worth(disks: Disks, rates: Rates, entry: int) -> float:
    favour = _PLANNED_FAVOUR if disks.entries[entry].queue == PLANNED else 1.0
    return favour * worth_of(disks, rates, entry) - rates.rent[disks.entries[entry].site]


@inner
def _idle_disk(disks: Disks, rates: Rates, content: int, site: int) -> float:
    """What the content's other holders would gain by giving its place to something else, for each byte."""
    entry, idle = disks.first_entry[content], 0.0
    while entry != NONE:
        holder = disks.entries[entry].site
        if is_held(disks, entry) and holder != site:
            idle += max(0.0, rates.disk_price[holder] + rates.rent[holder] - worth_of(disks, rates, entry))
        entry = disks.entries[entry].sibling
    return idle


@kernel
def drop_unprofitable(disks: Disks, rates: Rates) -> None:
    """The replicas outside the plan that cost more to hold than they save."""
    for site in range(len(disks.capacity)):
        entry = oldest(disks, site, MAIN)
        while entry != head_of(site, MAIN):
            newer = disks.entries[entry].newer
            if _net_worth(disks, rates, entry) < 0:
                rates.is_stale[disks.entries[entry].content] = True
                drop(disks, entry)
            entry = newer
