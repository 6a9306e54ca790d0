"""Generated rules: numbers of replicas, pins, bans, a drained server, maintenance and limits on delay.

One placement is chosen first: every content at its origin, and the most popular at a second server too.
Only rules that it obeys are drawn, so the instance has a valid plan.
"""

from dataclasses import replace

import numpy as np

from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import EVERY_CONTENT, Calendar, Instance, Rules
from popray.common.arrays import Floats, Longs

_NO_SERVER = -1
_MOST_RULED = 100  # each kind of rule applies to a quarter of the contents, but to no more than this
_LIMITED_SHARE = 0.1  # the share of requests with a limit_ms
_LIMIT_FACTOR = 1.5  # the least limit_ms ÷ max_delay_ms
_ORIGIN_MARGIN = 1.2  # for round trips that vary by period

_Row = tuple[bool, int, int, int, int]  # the fields of `Rules`


def with_rules(instance: Instance, rng: np.random.Generator) -> Instance:
    contents, servers = instance.contents, len(instance.servers)
    ruled = min(_MOST_RULED, -(-len(contents) // 4))
    second = _second_homes(instance, ruled, rng)
    most = np.full(len(contents), np.inf)
    most[rng.choice(len(contents), ruled, replace=False)] = max(2, servers // 4)
    rows = _pins_and_bans(instance, second, ruled, rng)
    calendar = instance.calendar
    # With fewer servers, losing one would leave much of the demand unserved.
    spare = np.setdiff1d(np.arange(servers), contents.origin) if servers >= 4 else np.empty(0, np.int64)
    if len(unused := np.setdiff1d(spare, second)) > 0 and instance.periods > 1:
        first = instance.periods // 2
        rows.append((False, int(rng.choice(unused)), EVERY_CONTENT, first, first + instance.periods // 6))
    if len(spare) > 0:
        calendar = _with_maintenance(instance, int(rng.choice(spare)))
    is_pin, *numbers = np.ascontiguousarray(np.array(rows, np.int32).reshape(-1, 5).T)
    return replace(
        instance,
        contents=replace(contents, min_replicas=1.0 + (second != _NO_SERVER), max_replicas=most),
        requests=replace(instance.requests, limit_ms=_limits(instance, rng)),
        rules=Rules(is_pin.astype(np.bool_), *numbers),
        calendar=calendar,
    )


def _second_homes(instance: Instance, ruled: int, rng: np.random.Generator) -> Longs:
    """[content] another server with room for it. Each takes one content, or up to half of its free disk."""
    contents, disk = instance.contents, instance.servers.disk_mb
    free = disk - np.bincount(contents.origin, contents.size_mb, len(disk))
    added, second = np.zeros(len(disk)), np.full(len(contents), _NO_SERVER)
    for content, size in enumerate(contents.size_mb[:ruled].tolist()):
        fits = added + size <= np.where(added > 0, free / 2, free)
        fits[contents.origin[content]] = False
        if fits.any():
            second[content] = rng.choice(np.flatnonzero(fits))
            added[second[content]] += size
    return second


def _pins_and_bans(instance: Instance, second: Longs, ruled: int, rng: np.random.Generator) -> list[_Row]:
    contents, end = instance.contents, instance.periods - 1
    has_choice = contents.first_period < contents.last_period  # a rule on any other would have no effect
    pinned = np.flatnonzero(has_choice & (second != _NO_SERVER))[::3].tolist()
    rows: list[_Row] = [(True, int(second[content]), content, 0, end) for content in pinned]
    for content in np.sort(rng.permutation(np.flatnonzero(has_choice))[:ruled]).tolist():
        others = np.setdiff1d(np.arange(len(instance.servers)), [contents.origin[content], second[content]])
        banned = np.sort(rng.permutation(others)[: 1 + min(len(others) // 10, 9)])
        rows += [(False, server, content, 0, end) for server in banned.tolist()]
    return rows


def _with_maintenance(instance: Instance, server: int) -> Calendar:
    """The calendar, with no bandwidth at one server for a tenth of the horizon."""
    calendar, periods = instance.calendar, instance.periods
    listed = calendar.server.astype(np.int64) * periods + calendar.period
    down = server * periods + periods // 4 + np.arange(max(1, periods // 10))
    keys = np.union1d(listed, down)
    price = np.full(len(keys), np.nan)
    price[np.searchsorted(keys, listed)] = calendar.copy_price
    row_server, period = (part.astype(np.int32) for part in np.divmod(keys, periods))
    return Calendar(row_server, period, price, np.where(np.isin(keys, down), 0.0, np.nan))


def _limits(instance: Instance, rng: np.random.Generator) -> Floats:
    """A limit leaves the origin within reach, since unserved requests would swamp every other cost."""
    requests = instance.requests
    rows = np.flatnonzero(rng.random(len(requests)) < _LIMITED_SHARE)
    origin = instance.contents.origin[requests.content[rows]]
    rtt = RoundTrips(instance).between(origin, requests.site[rows], requests.period[rows])
    to_origin = np.ceil(_ORIGIN_MARGIN * (requests.access_ms[rows] + rtt))
    limits = np.full(len(requests), np.inf)
    limits[rows] = np.maximum(_LIMIT_FACTOR * requests.max_delay_ms[rows], to_origin)
    return limits
