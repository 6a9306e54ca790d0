"""The network simplex against a linear programme, on flows that are made without an instance."""

from collections import defaultdict

import numpy as np
import pytest

from popray.cdn.flow.demand import ARC, NEED, SLOT, Demand
from popray.cdn.flow.routing import solve_flow
from popray.common.budget import Budget
from tests.cdn.oracle import Programme

PORTS = 9
KINDS = {
    "ample": (1000, False),
    "tight": (25, False),
    "outage": (25, False),
    "overloaded": (3, False),
    "degenerate": (8, True),
}


def random_flow(kind, seed, requests=25):
    """A demand and its open arcs. A degenerate one has small whole numbers: ties and zeros everywhere."""
    generator, (capacity, is_whole) = np.random.default_rng(seed), KINDS[kind]

    def draw(most, count):
        return generator.integers(0, most // 2, count) if is_whole else generator.uniform(0, most, count)

    needs = np.zeros(requests + 1, NEED)
    needs["first_slot"][1:] = np.cumsum(generator.integers(1, 5, requests))
    needs["volume"][:-1], needs["unserved"][:-1] = draw(10, requests), draw(40, requests)
    count = needs["first_slot"][-1]
    slots = np.zeros(count + 1, SLOT)
    widths = generator.integers(0, 5, count)
    slots["first_arc"][1:] = np.cumsum(widths)
    slots["limit"][:-1], slots["wait"][:-1] = draw(6, count), draw(8, count) - 2
    arcs = np.zeros(widths.sum(), ARC)
    arcs["port"] = np.concatenate([generator.permutation(PORTS)[:width] for width in widths])
    arcs["cost"] = np.concatenate([np.sort(draw(6, width)) for width in widths])
    servers, capacities = np.arange(PORTS, dtype=np.int32), draw(capacity, PORTS).astype(float)
    if kind == "outage":
        capacities[::2] = 0.0
    return Demand(needs, slots, arcs, servers, capacities, np.zeros(PORTS)), generator.random(len(arcs)) < 0.8


def least_cost(demand, open_arcs):
    programme, by_port = Programme(), defaultdict(dict)
    for need, end in zip(demand.needs[:-1], demand.needs["first_slot"][1:], strict=True):
        served = {programme.variable(need["unserved"]): 1}
        for slot in range(need["first_slot"], end):
            taken = {}
            for arc in range(*demand.slots["first_arc"][slot : slot + 2]):
                if open_arcs[arc]:
                    sent = programme.variable(demand.slots["wait"][slot] + demand.arcs["cost"][arc])
                    taken[sent] = by_port[demand.arcs["port"][arc]][sent] = 1
            programme.require(taken, high=demand.slots["limit"][slot])
            served |= taken
        programme.require(served, need["volume"], need["volume"])
    for port, row in by_port.items():
        programme.require(row, high=demand.capacity[port])
    return programme.minimum()


def assert_valid(demand, open_arcs, routing):
    needs, slots, arcs = demand.needs[:-1], demand.slots[:-1], demand.arcs
    assert min(routing.sent.min(), routing.unserved.min()) > -1e-9
    assert not routing.sent[~open_arcs].any()
    assert np.bincount(demand.slot_of_arc(), routing.sent, len(slots)) == pytest.approx(routing.taken)
    assert np.bincount(demand.need_of_slot(), routing.taken) + routing.unserved == pytest.approx(
        needs["volume"]
    )
    assert (routing.taken <= slots["limit"] + 1e-9).all()
    assert (np.bincount(arcs["port"], routing.sent, PORTS) <= demand.capacity + 1e-9).all()
    cost = routing.sent @ arcs["cost"] + routing.taken @ slots["wait"] + routing.unserved @ needs["unserved"]
    assert routing.cost == pytest.approx(cost)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_the_flow_is_valid_and_costs_what_the_linear_programme_does(kind, seed):
    demand, open_arcs = random_flow(kind, seed)
    routing = solve_flow(demand, open_arcs)
    assert routing.is_optimal
    assert_valid(demand, open_arcs, routing)
    assert routing.cost == pytest.approx(least_cost(demand, open_arcs), rel=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_the_prices_are_an_optimal_solution_of_the_dual(kind, seed):
    """Optimal prices are not unique, so they are judged by feasibility and by the dual's objective."""
    demand, open_arcs = random_flow(kind, seed)
    routing, needs, slots = solve_flow(demand, open_arcs), demand.needs[:-1], demand.slots[:-1]
    cheapest, arcs = np.full(len(slots), np.inf), demand.arcs[open_arcs]
    np.minimum.at(cheapest, demand.slot_of_arc()[open_arcs], arcs["cost"] + routing.port_price[arcs["port"]])
    assert routing.slot_price == pytest.approx(cheapest)
    assert (routing.port_price >= 0).all()
    assert (routing.request_price <= needs["unserved"] + 1e-9).all()
    limit_price = np.maximum(0, routing.request_price[demand.need_of_slot()] - slots["wait"] - cheapest)
    limit_price[needs["volume"][demand.need_of_slot()] == 0] = 0  # an empty request's price means nothing
    dual = needs["volume"] @ routing.request_price - slots["limit"] @ limit_price
    assert dual - demand.capacity @ routing.port_price == pytest.approx(
        least_cost(demand, open_arcs), rel=1e-7
    )


def test_ports_without_capacity_never_put_a_cycle_in_the_tree():
    """It takes a rare order of pivots, and the solver would then never return."""
    for seed in range(2200, 2300):
        demand, open_arcs = random_flow("outage", seed)
        assert_valid(demand, open_arcs, solve_flow(demand, open_arcs))


def test_with_every_arc_closed_nothing_is_served():
    demand, open_arcs = random_flow("ample", 0)
    routing = solve_flow(demand, np.zeros_like(open_arcs))
    assert routing.cost == pytest.approx(demand.needs["volume"] @ demand.needs["unserved"])
    assert not routing.port_price.any()


@pytest.mark.parametrize("kind", KINDS)
def test_a_flow_that_is_cut_short_is_valid_and_one_that_only_pauses_is_optimal(kind, monkeypatch):
    monkeypatch.setattr("popray.cdn.flow.routing.SLICE", 200.0)
    demand, open_arcs = random_flow(kind, 0)
    cut, paused = solve_flow(demand, open_arcs, Budget(deadline=0.0)), solve_flow(demand, open_arcs)
    assert not cut.is_optimal
    assert_valid(demand, open_arcs, cut)
    assert cut.cost > paused.cost == pytest.approx(least_cost(demand, open_arcs), rel=1e-7)
