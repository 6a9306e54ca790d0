"""From a subproblem's new placement to a change for the master."""

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.cdn.flow.routing import solve_flow
from popray.cdn.model.costs import placement_saving
from popray.cdn.model.tolerances import FLOW_ROUNDING, NEGLIGIBLE_FRACTION
from popray.cdn.solution.master import SHARE
from popray.cdn.solution.merge import FLIP, Change
from popray.cdn.subproblem.copy_sources import distance_costs
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.budget import UNLIMITED, Budget


def change_of(subproblem: Subproblem, held: Flags, sent: Floats, port_price: Floats, gain: float) -> Change:
    """`held` is the new placement, shaped as the subproblem's, `sent` the MB on each arc."""
    servers, _, periods = held.shape
    server, content, period = np.nonzero(held != subproblem.held)
    flips = np.empty(len(server), FLIP)
    flips["server"], flips["content"] = subproblem.demand.servers[server], subproblem.contents[content]
    flips["period"], flips["held"] = period, held[server, content, period]
    requests, shares = _rerouted(subproblem.demand, sent, periods)
    if len(subproblem.fixed) > 0:
        shares = np.concatenate([shares, subproblem.fixed[np.isin(subproblem.fixed["request"], requests)]])
        shares = shares[np.lexsort((shares["period"], shares["request"]))]
    prices = port_price.reshape(-1, periods)[:servers]
    return Change(flips, requests, shares, subproblem.demand.servers[:servers], prices, gain)


def route_change(subproblem: Subproblem, held: Flags, budget: Budget = UNLIMITED) -> Change | None:
    """The change to a new placement, with its optimal deliveries. None if the budget expires first."""
    demand, servers, (place, content, period) = subproblem.demand, len(held), _cells(subproblem)
    routing = solve_flow(
        demand, (place >= servers) | held[np.minimum(place, servers - 1), content, period], budget
    )
    if not routing.is_optimal:
        return None
    gain = masters_cost(demand) - routing.cost + replica_saving(subproblem, held)
    return change_of(subproblem, held, routing.sent, routing.port_price, float(gain))


def masters_cost(demand: Demand) -> float:
    """The cost of the master's MB on the arcs, measured as the flow measures its cost."""
    needs, slots, sent = demand.needs, demand.slots[:-1], demand.arcs["flow"]
    slot_saving = needs["unserved"][demand.need_of_slot()] - slots["wait"]
    saving = slot_saving[demand.slot_of_arc()] - demand.arcs["cost"]
    return float((needs["unserved"] * needs["volume"]).sum() - (saving * sent).sum())


def _rerouted(demand: Demand, sent: Floats, periods: int) -> tuple[Ints, Records]:
    """The requests whose deliveries differ from the master's, and their new shares. `sent` is MB by arc."""
    needs = demand.needs
    carrying = np.flatnonzero((sent != 0) | (demand.arcs["flow"] != 0))
    slot = np.searchsorted(demand.slots["first_arc"], carrying, side="right") - 1
    owner = np.searchsorted(needs["first_slot"], slot, side="right") - 1
    after = sent[carrying] / needs["whole"][owner]
    before = demand.arcs["flow"][carrying] / needs["whole"][owner]
    changed = np.zeros(len(needs), bool)
    changed[owner[(np.abs(after - before) > NEGLIGIBLE_FRACTION) | (after <= 0)]] = True
    kept = changed[owner] & (after > FLOW_ROUNDING)
    place, period = np.divmod(demand.arcs["port"][carrying[kept]], periods)
    shares = np.zeros(len(place), SHARE)
    shares["request"], shares["server"] = needs["request"][owner[kept]], demand.servers[place]
    shares["period"], shares["fraction"] = period, after[kept]
    return needs["request"][changed], shares


def replica_saving(subproblem: Subproblem, held: Flags) -> float:
    """What a new placement saves on copying and holding."""
    prices, catalogue = subproblem.replica_prices, subproblem.catalogue
    saving = placement_saving(prices, catalogue["size"], subproblem.held, held)
    if prices.copy_per_ms > 0:
        before, after = (
            distance_costs(subproblem.copy_sources, prices, catalogue, one) for one in (subproblem.held, held)
        )
        saving += before - after
    return saving


def by_replica(subproblem: Subproblem, values: Floats) -> Floats:
    """Sum a value given for each arc, by [own server, content, period]."""
    (place, content, period), shape = _cells(subproblem), subproblem.held.shape
    own = place < shape[0]
    cell = np.ravel_multi_index((place[own], content[own], period[own]), shape)
    return np.bincount(cell, values[own], subproblem.held.size).astype(np.float64).reshape(shape)


def _cells(subproblem: Subproblem) -> tuple[Ints, Ints, Ints]:
    """Each arc's server, content and period, as the subproblem numbers them."""
    demand = subproblem.demand
    place, period = np.divmod(demand.arcs["port"], subproblem.held.shape[2])
    content = np.repeat(subproblem.content_of, np.diff(demand.slots["first_arc"][demand.needs["first_slot"]]))
    return place, content, period


def reapply(change: Change, subproblem: Subproblem, _: object, budget: Budget) -> Change:
    """An optimiser that routes a refused change's placement again, in a fresh subproblem.

    If it cannot, the change stays as it was. Either way it claims no gain, so that any is enough to merge it.
    """
    own, held = subproblem.demand.servers[: len(subproblem.held)], subproblem.held.copy()
    flips = change.flips[np.isin(change.flips["content"], subproblem.contents)]
    order = np.argsort(own)
    server = order[np.searchsorted(own, flips["server"], sorter=order)]
    held[server, np.searchsorted(subproblem.contents, flips["content"]), flips["period"]] = flips["held"]
    is_valid = subproblem.has_enough_replicas(held) and not subproblem.has_too_many_replicas(held)
    return ((route_change(subproblem, held, budget) if is_valid else None) or change)._replace(gain=0.0)
