"""Times popray's flow against general solvers on one placement, and checks that their costs agree.

    python benchmarks/routing_engines.py [FOLDER ...] [--servers 10 30] [--skip networkx]

Every engine gets the placement of popray's first plan. popray's time includes building its graph and
pricing the plan. A rival's time is only its call, on a graph that is already built and has every
holder and period. OR-Tools takes part if it is installed.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import optimize, sparse

import popray
from popray.cdn.checker import check_plan
from popray.cdn.flow.demand import AMPLE, Scope, build_demand
from popray.cdn.flow.router import route_placement
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model, build_model
from popray.cdn.solution.master import build_master, plan_of
from popray.cdn.warmup import ensure_compiled
from popray.common.arrays import Flags, Floats, Longs
from popray.common.budget import Budget
from popray.run.settings import Settings
from popray.solver.methods import first_plan

_AGREEMENT = 1e-5  # relative; two of the rivals round to whole numbers
_UNITS_PER_MB, _UNITS_PER_PRICE = 1e5, 1e6


class Graph(NamedTuple):
    """Requests, slots, ports and one sink, in MB."""

    tail: Longs
    head: Longs
    cost: np.ndarray  # these three are whole numbers once rounded
    limit: np.ndarray
    supply: np.ndarray  # [node]

    def rounded(self) -> "Graph":
        supply = np.rint(self.supply * _UNITS_PER_MB).astype(np.int64)
        supply[-1] -= supply.sum()
        cost = np.rint(self.cost * _UNITS_PER_PRICE).astype(np.int64)
        limit = np.ceil(self.limit * _UNITS_PER_MB).astype(np.int64)
        return Graph(self.tail, self.head, cost, limit, supply)


Engine = Callable[[Graph], Callable[[], Floats]]
"""Loads a graph, and returns the call that is timed, which gives the MB on each edge."""


def whole_graph(model: Model, held: Flags) -> tuple[Graph, float]:
    """The graph, and what a flow's cost lacks to be the plan's."""
    unserved = build_master(model, held)
    requests = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    reach, late_slots = (
        np.full(len(requests), n, np.int32) for n in (AMPLE * len(model.disk), model.periods)
    )
    demand = build_demand(model, unserved, requests[:0], Scope(requests, reach, late_slots, 0, 0))
    needs, slots, arcs = demand.needs[:-1], demand.slots[:-1], demand.arcs
    first_slot, first_port, sink = np.cumsum([len(needs), len(slots), len(demand.capacity)])
    owner = np.repeat(np.arange(len(needs)), np.diff(demand.needs["first_slot"]))
    slot = np.repeat(np.arange(len(slots)), np.diff(demand.slots["first_arc"]))
    edges = [
        (np.arange(len(needs)), sink, needs["unserved"], needs["volume"]),
        (owner, np.arange(first_slot, first_port), slots["wait"], slots["limit"]),
        (first_slot + slot, first_port + arcs["port"], arcs["cost"], slots["limit"][slot]),
        (np.arange(first_port, sink), sink, 0.0, demand.capacity),
    ]
    columns = zip(*(np.broadcast_arrays(*group) for group in edges), strict=True)
    tail, head, cost, limit = map(np.concatenate, columns)
    supply = np.concatenate([needs["volume"], np.zeros(sink - first_slot), [-needs["volume"].sum()]])
    return Graph(tail, head, cost, limit, supply), unserved.cost[0] - needs["unserved"] @ needs["volume"]


def highs(graph: Graph) -> Callable[[], Floats]:
    edge, shape = np.arange(len(graph.tail)), (len(graph.supply), len(graph.tail))
    leaving, entering = (sparse.csr_array((np.ones(len(edge)), (end, edge)), shape) for end in graph[:2])
    balance, bounds = (leaving - entering)[:-1], np.column_stack([np.zeros(len(edge)), graph.limit])
    return lambda: optimize.linprog(graph.cost, A_eq=balance, b_eq=graph.supply[:-1], bounds=bounds).x


def network_simplex(graph: Graph) -> Callable[[], Floats]:
    tails, heads, costs, limits, supplies = (column.tolist() for column in graph.rounded())
    network = nx.DiGraph()
    network.add_nodes_from((node, {"demand": -supply}) for node, supply in enumerate(supplies))
    for tail, head, cost, limit in zip(tails, heads, costs, limits, strict=True):
        network.add_edge(tail, head, weight=cost, capacity=limit)

    def solve() -> Floats:
        flow = nx.network_simplex(network)[1]
        return np.array([flow[tail][head] for tail, head in zip(tails, heads, strict=True)]) / _UNITS_PER_MB

    return solve


def or_tools(graph: Graph) -> Callable[[], Floats]:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    whole, solver = graph.rounded(), SimpleMinCostFlow()
    edges = solver.add_arcs_with_capacity_and_unit_cost(whole.tail, whole.head, whole.limit, whole.cost)
    solver.set_nodes_supplies(np.arange(len(whole.supply)), whole.supply)

    def solve() -> Floats:
        if (status := solver.solve()) != solver.OPTIMAL:
            raise RuntimeError(f"OR-Tools ended with {status}")
        return solver.flows(edges) / _UNITS_PER_MB

    return solve


ENGINES: dict[str, Engine] = {"highs": highs, "networkx": network_simplex, "ortools": or_tools}


def compare(name: str, instance: Instance, engines: list[str]) -> bool:
    """Print a row for each engine, and say whether all agree with the checker's price for popray's plan."""
    model = build_model(instance)
    held = first_plan(instance, model, Settings(workers=1), Budget()).held
    began = time.perf_counter()
    master = route_placement(model, held)
    ours = time.perf_counter() - began
    checked = check_plan(instance, plan_of(master))
    graph, rest = whole_graph(model, held)

    def show(engine: str, seconds: float, cost: float) -> None:
        figures = f"{len(graph.tail):>12,}{seconds:>10.3f}{seconds / ours:>10.1f}{cost:>18,.3f}"
        print(f"{name:<24}{engine:<10}{figures}", flush=True)

    show("popray", ours, checked.cost)
    agreed = checked.valid
    for engine in engines:
        solve = ENGINES[engine](graph)
        began = time.perf_counter()
        cost = rest + float(graph.cost @ solve())
        show(engine, time.perf_counter() - began, cost)
        agreed &= math.isclose(cost, checked.cost, rel_tol=_AGREEMENT)
    return agreed


def instances(sizes: list[int], folders: list[str]) -> Iterator[tuple[str, Instance]]:
    for servers in sizes:
        for family in ("disk", "tight"):
            yield f"generated {family}-{servers}", popray.generate(servers, family=family)
    for folder in folders:
        yield Path(folder).resolve().name, popray.read_instance(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="*", help="instances to route")
    parser.add_argument("--servers", nargs="*", type=int, default=[10], help="sizes to generate")
    parser.add_argument("--skip", nargs="*", choices=ENGINES, default=[], help="rivals to leave out")
    options = parser.parse_args()
    skipped = options.skip + ([] if find_spec("ortools") else ["ortools"])
    engines = [engine for engine in ENGINES if engine not in skipped]
    ensure_compiled(lambda: print("Compiling.", file=sys.stderr))
    popray.solve(popray.generate(3), workers=1, max_subproblems=0)  # loads the kernels before any timing
    print(f"{'instance':<24}{'engine':<10}{'edges':>12}{'seconds':>10}{'× popray':>10}{'cost':>18}")
    agreed = [compare(*case, engines) for case in instances(options.servers, options.folders)]
    if not all(agreed):
        sys.exit("The costs differ.")


if __name__ == "__main__":
    main()
