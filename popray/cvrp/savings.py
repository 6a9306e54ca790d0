"""The first routes, by Clarke and Wright's savings among near customers."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from popray.cvrp.customers import Customers

_NEAR = 60  # customers that each one may be joined to
_SHAPES = (1.0, 1.4)  # weights of the joining edge. A higher one makes long routes more compact


def savings_routes(customers: Customers) -> list[np.ndarray]:
    tried = (_joined(customers, shape) for shape in _SHAPES)
    return min(tried, key=lambda routes: sum(map(customers.length, routes)))


def _joined(customers: Customers, shape: float) -> list[np.ndarray]:
    """Begin with a route for each customer, and join routes' ends where that saves most."""
    links: dict[int, list[int]] = {
        node: [] for node in range(len(customers.points)) if node != customers.depot
    }
    joined, load, before = DisjointSet(links), customers.demands.tolist(), 0
    while joined.n_subsets != before:  # again with the ends that are left, which may be in other towns
        before, ends = joined.n_subsets, np.array([end for end in links if len(links[end]) < 2])
        for one, other in zip(*_pairs_by_saving(customers, ends, shape), strict=True):
            if len(links[one]) < 2 and len(links[other]) < 2:
                together = load[joined[one]] + load[joined[other]]
                if together <= customers.capacity and joined.merge(one, other):
                    load[joined[one]] = together
                    links[one].append(other)
                    links[other].append(one)
    routes = []
    for end in {joined[customer]: customer for customer in links if len(links[customer]) < 2}.values():
        route = [end]
        while onward := [customer for customer in links[route[-1]] if customer not in route[-2:]]:
            route += onward
        routes.append(np.array(route))
    return routes


def _pairs_by_saving(customers: Customers, ends: np.ndarray, shape: float) -> tuple[list[int], list[int]]:
    points = customers.points[ends]
    near = ends[KDTree(points).query(points, range(1, min(_NEAR, len(ends)) + 1))[1]]
    one, other = ends.repeat(near.shape[1]), near.ravel()
    to_depot = customers.distance(np.arange(len(customers.points)), customers.depot)
    saving = to_depot[one] + to_depot[other] - shape * customers.distance(one, other)
    order = np.argsort(-saving, kind="stable")[: np.count_nonzero(saving >= 0)]
    return one[order].tolist(), other[order].tolist()
