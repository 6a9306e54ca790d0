"""The Lagrangian relaxation of a whole instance, in a form whose value is a valid lower bound.

It lists only some of each request's servers and periods. Whatever is left out is priced no higher than it
really is: a slot's multiplier is capped at the cost of the first server without a link, and a request may
always turn to its first unlisted period, free but for the backlog.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import Scope, build_demand
from popray.cdn.model.costs import copy_rates
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.cdn.model.replica_estimates import holder_shares
from popray.cdn.model.rules import fewest_replicas, most_replicas, rules_in
from popray.cdn.model.tolerances import RULE_TOLERANCE, SEARCH_TOLERANCE
from popray.cdn.relaxation.lagrangian import Lagrangian
from popray.cdn.relaxation.requests import join_batches, relax_demand
from popray.cdn.relaxation.servers import RelaxedServers
from popray.cdn.solution.master import blank_master
from popray.common.arrays import Ints
from popray.common.budget import Budget

MOST_LINKS = 200_000_000  # of 8 bytes each
_FEWEST_SERVERS, _EXPECTED_HOLDERS = 12, 3  # that a slot lists at first, and that should be among them
_CAPACITY_FACTOR = 1 + RULE_TOLERANCE + SEARCH_TOLERANCE
_BATCH = 50_000  # requests whose arcs are built at once
_CELLS = 1 << 16  # that are worked on at once, so that they stay in the processor's cache


class Listing(NamedTuple):
    """How much of each request the relaxation lists. Both are [request]."""

    servers: Ints  # the cheapest so many, in each slot
    late_slots: Ints


def first_listing(instance: Instance, model: Model, late_slots: Ints) -> Listing:
    """The rarer a content's replicas will be, the more servers its requests list, as far as memory allows.

    The ascent lists more where it needs to, but in a large catalogue it has time for only a round or two.
    """
    wanted = np.minimum(_EXPECTED_HOLDERS / holder_shares(instance), model.network.stores)
    further = np.maximum(0.0, wanted - _FEWEST_SERVERS)[model.requests["content"]]
    slots = model.requests["due_periods"] + late_slots
    spare_links = MOST_LINKS - _FEWEST_SERVERS * int(slots.sum())
    further *= np.clip(spare_links / max(1.0, float(further @ slots)), 0.0, 1.0)
    return Listing((_FEWEST_SERVERS + further).astype(np.int32), late_slots)


def relaxed_servers(instance: Instance, model: Model) -> RelaxedServers:
    contents, network, period = model.contents, model.network, np.arange(model.periods)
    disk = model.disk * _CAPACITY_FACTOR
    required, allowed = np.zeros((2, len(contents), model.periods, len(disk)), np.bool_)
    for number in range(model.periods):
        rules = rules_in(instance, number)
        fits = contents["size"][:, None] <= disk[:, number] - contents["size"] @ rules.required
        required[:, number], allowed[:, number] = rules.required, rules.required | (rules.allowed & fits)
    # A copy comes from another store, during the period before.
    two = network.near[:, :, :2]
    is_itself = two["server"][..., 0] == np.arange(len(disk))
    source_ms = np.where(is_itself, two["rtt"][..., -1], two["rtt"][..., 0])[np.roll(network.layer_of, 1)]
    return RelaxedServers(
        size=contents["size"].copy(),
        first=contents["first"].copy(),
        last=contents["last"].copy(),
        needed=fewest_replicas(contents[:, None], period).astype(np.int32),
        most=most_replicas(contents[:, None], period).astype(np.int32),
        required=required,
        allowed=allowed,
        space=np.ascontiguousarray(disk.T),
        copy_rate=copy_rates(model.replica_prices, source_ms),
        holding_rate=model.replica_prices.holding,
        bandwidth=np.ascontiguousarray(model.bandwidth.T) * _CAPACITY_FACTOR,
    )


def relax_instance(
    model: Model, servers: RelaxedServers, listing: Listing, budget: Budget, *, exact: bool = True
) -> tuple[Lagrangian, Ints] | None:
    """The relaxation and the request of each of its needs, or None if the budget expires first."""
    # Every server that may hold a content counts as a holder, and none as having ample bandwidth.
    master = blank_master(model, servers.allowed)
    master.load[:] = model.bandwidth
    active = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    active = active[np.lexsort((model.requests["site"][active], model.requests["content"][active]))]
    batches, caps = [], []
    for requests in np.array_split(active, 1 + len(active) // _BATCH):
        if budget.expired:
            return None
        scope = Scope(requests, listing.servers[requests], listing.late_slots[requests], 0, 0)
        demand = build_demand(model, master, requests[:0], scope)
        needs = demand.needs[:-1]
        batch = relax_demand(
            demand, needs["content"], demand.servers, np.minimum(needs["later"], needs["unserved"])
        )
        batches.append(batch)
        caps.append(demand.slots["beyond"][batch.slot_source])
    lagrangian = Lagrangian(join_batches(batches, len(model.contents)), servers, _CELLS, exact=exact)
    lagrangian.by_rule(lagrangian.ranges["high"]).slots[:] = np.concatenate(caps)
    return lagrangian, active
