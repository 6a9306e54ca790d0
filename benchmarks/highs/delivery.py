"""The programme's deliveries and backlog. A *slot* is a request in one period; an *arc* adds a server."""

from typing import NamedTuple

import numpy as np

from benchmarks.highs.placement import ABSENT
from benchmarks.highs.programme import Programme
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.cdn.model.rules import is_in_reach
from popray.common.arrays import Floats, Longs, Records

_LEAST_WIDTH = 3  # servers on offer to a slot, however large that makes the programme


class _Slots(NamedTuple):
    first: Longs  # [request] its first slot
    length: Longs  # [request] how many it has
    owner: Longs  # [slot] its request
    age: Longs  # [slot] periods since the request arrived
    period: Longs  # [slot]


def add_deliveries(
    programme: Programme, instance: Instance, model: Model, holds: Longs, start: Records, most_arcs: int
) -> bool:
    """Returns whether every arc is there. `start` has the start plan's shares, whose arcs always are."""
    requests, network = model.requests, model.network
    life = (model.contents["last"][requests["content"]] - requests["period"] + 1) * (
        requests["due_periods"] > 0
    )
    serving = int(model.bandwidth.any(axis=1).sum())
    complete = network.near.shape[2] == network.stores and int(life.sum()) * serving <= most_arcs
    count = life if complete else np.minimum(life, requests["due_periods"] + 1)
    start_age = start["period"] - requests["period"][start["request"]]
    np.maximum.at(count, start["request"], start_age + 1)
    slots = _list_slots(requests, count.astype(np.int64))
    width = max(_LEAST_WIDTH, most_arcs // max(1, len(slots.owner)))
    slot, server, rtt, used = _list_arcs(
        model, slots, width, slots.first[start["request"]] + start_age, start
    )

    asked = requests[slots.owner[slot]]
    replica = holds[asked["content"], slots.period[slot], server]
    possible = (replica != ABSENT) & is_in_reach(asked, rtt)
    slot, server, rtt, used, asked, replica = (x[possible] for x in (slot, server, rtt, used, asked, replica))
    price = _delivery_price(model, asked, rtt) + _whole_mb(model, asked) * model.request_prices.egress[server]
    shares = programme.columns(price, used, high=asked["pace"])

    # One row for each arc, not one for each replica: that is what makes the relaxation tight.
    links = programme.rows(len(shares), high=0)
    programme.add(links, shares)
    programme.add(links, replica, -asked["pace"])
    ports, port = np.unique(server * model.periods + slots.period[slot], return_inverse=True)
    bandwidth = programme.rows(len(ports), high=model.bandwidth.ravel()[ports])
    programme.add(bandwidth[port], shares, _whole_mb(model, asked))
    paced = (asked["pace"] < 1) & (slots.age[slot] > 0)  # elsewhere the backlog's balance implies it
    limited, which = np.unique(slot[paced], return_inverse=True)
    paces = programme.rows(len(limited), high=requests["pace"][slots.owner[limited]])
    programme.add(paces[which], shares[paced])
    sent = np.bincount(slot, used, len(slots.owner)).astype(float)
    balance = _add_backlog(programme, instance, model, slots, sent)
    programme.add(balance[slot], shares)
    return complete


def _list_slots(requests: Records, count: Longs) -> _Slots:
    first, owner = np.cumsum(count) - count, np.repeat(np.arange(len(count)), count)
    age = np.arange(len(owner)) - first[owner]
    return _Slots(first, count, owner, age, requests["period"][owner] + age)


def _list_arcs(
    model: Model, slots: _Slots, width: int, start_slot: Longs, start: Records
) -> tuple[Longs, Longs, Floats, Floats]:
    """The start's arcs and each slot's nearest: their slots, servers, round trips and start fractions."""
    network, sends = model.network, model.bandwidth.sum(axis=1) > 0
    order = np.argsort(~sends[network.near["server"]], axis=2, kind="stable")[:, :, :width]
    nearest = np.take_along_axis(network.near, order, axis=2)
    near = nearest[network.layer_of[slots.period], model.requests["site"][slots.owner]]
    slot, rank = np.nonzero(sends[near["server"]])
    near = near[slot, rank]
    used = np.concatenate([start["fraction"], np.zeros(len(slot))])
    slot, server = np.concatenate([start_slot, slot]), np.concatenate([start["server"], near["server"]])
    _, once, arc = np.unique(slot * len(model.disk) + server, return_index=True, return_inverse=True)
    rtt = np.concatenate([start["rtt"], near["rtt"]])
    return slot[once], server[once].astype(np.int64), rtt[once], np.bincount(arc, used).astype(float)


def _add_backlog(
    programme: Programme, instance: Instance, model: Model, slots: _Slots, sent: Floats
) -> Longs:
    """Returns each slot's row: backlog − the backlog before + deliveries = what falls due."""
    pace = model.requests["pace"][slots.owner]
    due = np.minimum(1.0, (slots.age + 1) * pace)
    falls_due = due - np.minimum(1.0, slots.age * pace)
    so_far = np.cumsum(sent)
    so_far -= (so_far - sent)[slots.first[slots.owner]]
    backlog = programme.columns(_backlog_prices(instance, model, slots), np.maximum(0.0, due - so_far))
    rows = programme.rows(len(backlog), falls_due, falls_due)
    programme.add(rows, backlog)
    programme.add(rows[slots.age > 0], backlog[slots.age > 0] - 1, -1.0)
    return rows


def _backlog_prices(instance: Instance, model: Model, slots: _Slots) -> Floats:
    """A request's last slot also pays for the periods after it, in which nothing more is delivered."""
    requests, prices, round_trips = model.requests, model.request_prices, RoundTrips(instance)
    last = model.contents["last"][requests["content"]]
    total = np.zeros(len(slots.owner))
    for period in range(model.periods):
        live = np.flatnonzero((slots.length > 0) & (requests["period"] <= period) & (period <= last))
        if len(live) > 0:
            asked = requests[live]
            dearest = _delivery_price(model, asked, round_trips.to_farthest_serving(asked["site"], period))
            dearest += _whole_mb(model, asked) * prices.highest_egress
            price = prices.backlog_factor * np.maximum(asked["count"], dearest)
            slot = slots.first[live] + np.minimum(period - asked["period"], slots.length[live] - 1)
            total[slot] += price * np.where(last[live] == period, prices.unserved_factor, 1.0)
    return total


def _whole_mb(model: Model, asked: Records) -> Floats:
    return asked["count"] * model.contents["size"][asked["content"]]


def _delivery_price(model: Model, asked: Records, rtt: Floats) -> Floats:
    prices, delay = model.request_prices, asked["access"] + rtt
    late = np.maximum(0.0, delay - asked["max_delay"])
    each = prices.delay * delay * asked["min_rate"] + prices.miss * (late > 1e-9) + prices.late_per_ms * late
    return asked["count"] * each
