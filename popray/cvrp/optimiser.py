"""What a worker does with some routes: it cuts them into stretches, and has PyVRP rearrange those."""

from typing import Any, NamedTuple

import numpy as np
import pyvrp
from pyvrp import search

from popray import Budget
from popray.cvrp.customers import Customers

_NEIGHBOURS, _PERTURBED = 20, (20, 22)  # of a stretch; and the least and most stretches that a step moves
_HOT, _COLD = 0.8, 0.12  # temperatures, in mean distances between stretches
_TWO_OPT_EDGES = 200


class NearRoutes(NamedTuple):
    parts: list[int]
    nodes: np.ndarray  # the whole instance's numbers for the nodes of `customers`
    customers: Customers  # the depot, and then these routes' customers
    routes: list[np.ndarray]
    centre: np.ndarray  # the place that the routes pass
    stretches: int
    iterations: float  # for each stretch


class NewRoutes(NamedTuple):
    parts: list[int]
    routes: list[np.ndarray]  # to replace them


def improve(subproblem: NearRoutes, generator: np.random.Generator, budget: Budget) -> NewRoutes | None:
    customers = subproblem.customers
    # PyVRP joins the head of one route only to the tail of another, so the directions matter.
    routes = [route[:: generator.choice([1, -1])] for route in subproblem.routes]
    stretches, visits = _cut(subproblem._replace(routes=routes), generator)
    steps = int(subproblem.iterations * budget.effort * len(stretches))
    visits = _anneal(_model(customers, stretches, len(routes) + 1), visits, steps, generator, budget)
    routes = [_two_opt(customers, np.concatenate([stretches[n] for n in route]), budget) for route in visits]
    if sum(map(customers.length, routes)) >= sum(map(customers.length, subproblem.routes)):
        return None
    return NewRoutes(subproblem.parts, [subproblem.nodes[route] for route in routes])


def _cut(subproblem: NearRoutes, generator: np.random.Generator) -> tuple[list[np.ndarray], list[list[int]]]:
    """The stretches, and each route as their numbers. Long edges are cut first, or those near the centre."""
    customers, served = subproblem.customers, np.concatenate(subproblem.routes)
    merit = (1 + customers.distance(np.roll(served, 1), served)) * generator.lognormal(0, 0.3, len(served))
    if generator.random() < 0.5:
        merit /= 1 + np.hypot(*(customers.points[served] - subproblem.centre).T)
    merit[firsts := np.cumsum([0, *map(len, subproblem.routes[:-1])])] = np.inf
    cuts = np.sort(np.argsort(-merit)[: subproblem.stretches])
    visits = np.split(np.arange(len(cuts)), np.searchsorted(cuts, firsts[1:]))
    return np.split(served, cuts[1:]), [route.tolist() for route in visits]


def _model(customers: Customers, stretches: list[np.ndarray], vehicles: int) -> pyvrp.ProblemData:
    """Each stretch is one client, which is entered at its first customer and left at its last."""
    first, last = (np.array([0, *(stretch[end] for stretch in stretches)]) for end in (0, -1))
    distances: Any = customers.distance(last[:, None], first)
    demands = [customers.demands[stretch].sum() for stretch in stretches]
    np.fill_diagonal(distances, 0)
    return pyvrp.ProblemData(
        locations=[pyvrp.Location(x, y) for x, y in customers.points[first]],
        clients=[pyvrp.Client(place, delivery=[demand]) for place, demand in enumerate(demands, 1)],
        depots=[pyvrp.Depot(0)],
        vehicle_types=[pyvrp.VehicleType(vehicles, capacity=[customers.capacity])],
        distance_matrices=[distances],
        duration_matrices=[np.zeros_like(distances)],
    )


def _anneal(
    model: pyvrp.ProblemData,
    visits: list[list[int]],
    steps: int,
    generator: np.random.Generator,
    budget: Budget,
) -> list[list[int]]:
    """`pyvrp.solve` adapts its penalties and its acceptance too slowly for a few hundred steps."""
    local_search = search.LocalSearch(
        model,
        pyvrp.RandomNumberGenerator(seed=int(generator.integers(2**31))),
        search.compute_neighbours(model, search.NeighbourhoodParams(num_neighbours=_NEIGHBOURS)),
        search.PerturbationManager(search.PerturbationParams(*_PERTURBED)),
    )
    for operator in search.OPERATORS:
        if operator.supports(model):
            local_search.add_operator(operator(model))
    best = current = pyvrp.Solution(model, visits)
    edges = model.distance_matrix(0).diagonal(1)[[stretch for route in visits for stretch in route[1:]]]
    edge = max(1.0, float(edges.sum()) / max(1, len(edges)))
    penalty = 100 * edge * model.num_clients / (1 + sum(client.delivery[0] for client in model.clients()))
    for allowance in edge * np.geomspace(_HOT, _COLD, steps) * generator.exponential(size=steps):
        if budget.expired:
            break
        candidate = local_search(current, pyvrp.CostEvaluator([penalty], 0, 0))
        if not candidate.is_feasible():
            penalty = min(1.05 * penalty, 1e9)
        elif candidate.distance() <= current.distance() + allowance:
            current, best = candidate, min(best, candidate, key=pyvrp.Solution.distance)
    return [[stop.idx for stop in route if stop.is_client()] for route in best.routes()]


def _two_opt(customers: Customers, route: np.ndarray, budget: Budget) -> np.ndarray:
    """Reverse pieces between long edges while that shortens the route. PyVRP has no such move."""
    stops = np.concatenate([[0], route, [0]])
    while not budget.expired:
        lengths = customers.distance(stops[:-1], stops[1:])
        edges = np.sort(np.argsort(-lengths)[:_TWO_OPT_EDGES])
        added = sum(customers.distance(ends[:, None], ends) for ends in (stops[edges], stops[edges + 1]))
        gains = np.triu(lengths[edges, None] + lengths[edges] - added, 1)
        if gains.max() <= 0:
            break
        one, other = edges[list(divmod(gains.argmax(), len(edges)))]
        stops[one + 1 : other + 1] = stops[other:one:-1].copy()
    return stops[1:-1]
