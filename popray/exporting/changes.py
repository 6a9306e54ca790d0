"""What to do now, for a plan whose period 0 has no demand and only says what is held.

A new replica is pushed, or else kept when its site next fetches it, which is free. It is pushed if waiting
for that request would cost more than the push, given that what it replaces can stay in the meantime. It is
also pushed if a rule needs it, or if a site that is being emptied has the content.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from popray.cdn.checker.holdings import Holdings, holdings_by_period
from popray.cdn.checker.pairs import find, pair_keys
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance, by_period
from popray.cdn.model.plan import Deliveries, NumberedPlan
from popray.cdn.model.tolerances import TINY
from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.exporting.sources import NearestHolderFinder

CHANGES = ("push", "keep", "hold", "drop")
PUSH, KEEP, HOLD, DROP = range(4)
NO_SOURCE = -1


class Changes(NamedTuple):
    """One row for each replica of period 0 or 1, but for those that an origin keeps.

    The rows are sorted by action, and the drops by what they would still save for each MB, least first.
    """

    action: Ints
    server: Ints
    content: Ints
    source: Ints  # of a push

    def named(self, instance: Instance) -> pa.Table:
        servers = instance.servers.name
        return pa.table(
            {
                "action": pa.array(CHANGES).take(self.action),
                "server": servers.take(self.server),
                "content": instance.contents.name.take(self.content),
                "from": servers.take(pa.array(self.source, mask=self.source == NO_SOURCE)),
            }
        )


def changes_of(instance: Instance, plan: NumberedPlan) -> Changes:
    contents, size_mb, servers = instance.contents, instance.contents.size_mb, len(instance.servers)
    before, after = islice(holdings_by_period(instance, plan.placement), 2)
    stays = after.has(before.content, before.server)
    is_new = ~before.has(after.content, after.server) & (contents.first_period[after.content] == 0)
    new, savings = _rows(after, is_new), _Savings(instance, plan.deliveries)

    forgone, dropped_mb = savings.forgone(before) * ~stays, size_mb[before.content] * ~stays
    forgone_per_mb = np.bincount(before.server, forgone, servers) / np.maximum(
        np.bincount(before.server, dropped_mb, servers), TINY
    )
    gain = savings.of_new(new, _rows(before, stays)) - forgone_per_mb[new.server] * size_mb[new.content]
    source = savings.nearest(new.content, new.server, before)
    distance = instance.costs.copy_per_ms * savings.trips.between(new.server, source, np.zeros_like(source))
    push_cost = size_mb[new.content] * (by_period(instance, "copy_price")[new.server, 0] + distance)
    is_pushed = gain * _share_of_time_waited(instance, new) > push_cost
    is_pushed |= _is_needed_by_rule(instance, new, _rows(before, stays))
    is_drained = instance.servers.spare_mb >= instance.servers.disk_mb * (1 - 1e-9)
    is_pushed |= np.isin(new.content, before.content[is_drained[before.server]])

    action = np.concatenate([np.where(is_pushed, PUSH, KEEP), np.where(stays, HOLD, DROP)])
    server, content = np.append(new.server, before.server), np.append(new.content, before.content)
    source = np.append(np.where(is_pushed, source, NO_SOURCE), np.full(len(stays), NO_SOURCE))
    order = np.lexsort((np.append(np.zeros(len(gain)), forgone / size_mb[before.content]), action))
    order = order[~(contents.keep_origin[content] & (contents.origin[content] == server))[order]]
    return Changes(*(column[order].astype(np.int32) for column in (action, server, content, source)))


def _rows(held: Holdings, chosen: Flags) -> Holdings:
    return Holdings(held.period, held.content[chosen], held.server[chosen], held.keys[chosen])


class _Savings:
    """The cost of delay that replicas save, judged by a plan's deliveries."""

    def __init__(self, instance: Instance, deliveries: Deliveries) -> None:
        requests, request = instance.requests, deliveries.request
        self.trips, self._finder = RoundTrips(instance), NearestHolderFinder(instance)
        self._content, self._site = requests.content[request], requests.site[request]
        self._server = deliveries.server
        self._rtt = self.trips.between(self._site, self._server, deliveries.period)
        rate = requests.min_rate_mbps[request] * requests.count[request] * deliveries.fraction
        self._per_ms = instance.costs.delay * rate
        self._was_alive = instance.contents.first_period[self._content] == 0

    def nearest(self, content: Ints, site: Ints, held: Holdings) -> Ints:
        return self._finder.nearest(0, content, site, held.content, held.server)

    def of_new(self, new: Holdings, staying: Holdings) -> Floats:
        """For each new replica, what it saves over those that stay."""
        replica = find(new.keys, pair_keys(self._content, self._server))
        rows = np.flatnonzero((replica >= 0) & (self._per_ms > 0))
        saved_ms = (
            self.trips.to_nearest_holder(self._site[rows], self._content[rows], staying) - self._rtt[rows]
        )
        return self._by_replica(new, replica[rows], rows, saved_ms)

    def forgone(self, before: Holdings) -> Floats:
        """For each replica of period 0, what it would save the requests that it is nearest to."""
        rows = np.flatnonzero(self._was_alive)
        rows = rows[np.argsort(self._content[rows], kind="stable")]
        content, site = self._content[rows], self._site[rows]
        holder = self.nearest(content, site, before)
        saved_ms = self._rtt[rows] - self.trips.between(site, holder, np.zeros_like(site))
        return self._by_replica(before, find(before.keys, pair_keys(content, holder)), rows, saved_ms)

    def _by_replica(self, held: Holdings, replica: Longs, rows: Longs, saved_ms: Floats) -> Floats:
        return np.asarray(
            np.bincount(replica, saved_ms.clip(0) * self._per_ms[rows], len(held.keys)), np.float64
        )


def _share_of_time_waited(instance: Instance, new: Holdings) -> Floats:
    """For each new replica, until its own site first asks for it, if requests come at random."""
    requests = instance.requests
    own = find(new.keys, pair_keys(requests.content, requests.site))
    expected = np.bincount(own[own >= 0], requests.count[own >= 0], len(new.keys)).clip(1e-9)
    return np.asarray(-np.expm1(-expected) / expected)


def _is_needed_by_rule(instance: Instance, new: Holdings, staying: Holdings) -> Flags:
    """A rule does not wait for a request."""
    contents, rules = instance.contents, instance.rules
    is_short = np.bincount(staying.content, minlength=len(contents)) < contents.min_replicas
    pins = rules.is_pin & (rules.first_period <= 1) & (rules.last_period >= 1)
    is_pinned = np.isin(new.keys, pair_keys(rules.content[pins], rules.server[pins]))
    return np.asarray(
        is_short[new.content] | is_pinned | np.isin(new.server, rules.server[pins & (rules.content < 0)])
    )
