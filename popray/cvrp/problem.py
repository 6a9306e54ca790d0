"""Vehicle routing as a `popray.Problem`. A part is a route, and a subproblem's routes pass one place."""

import os
from collections.abc import Collection, Mapping, Sequence
from itertools import count as count_from
from pathlib import Path
from typing import Any

import numpy as np
import vrplib
from scipy.spatial import KDTree

from popray import InputError, Merged
from popray.cvrp.customers import Customers, read_customers
from popray.cvrp.optimiser import NearRoutes, NewRoutes, improve
from popray.cvrp.savings import savings_routes

_LONGEST = 32  # customers. A longer route counts as so many, since the optimiser cuts it into stretches


class CVRP:
    """Capacitated vehicle routing from a VRPLIB file, as a `Problem` with PyVRP as its optimiser.

    `iterations` is PyVRP's work on a subproblem of the first round, for each of its customers.
    """

    r = 280  # customers
    optimiser = staticmethod(improve)
    routes: dict[int, np.ndarray]
    cost: int

    def __init__(self, file: str | os.PathLike[str], iterations: float = 1.2) -> None:
        is_number = isinstance(iterations, int | float) and not isinstance(iterations, bool)
        if not (is_number and 0 < iterations < 1e4):
            raise InputError(f"iterations is {iterations!r}. Make it a number above 0 and below 10,000.")
        self.customers, self.iterations = read_customers(Path(file)), iterations
        self._tree = KDTree(self.customers.points)
        self._begin_with(dict(enumerate(savings_routes(self.customers))))

    @property
    def parts(self) -> Collection[int]:
        """A route that changes gets a new number."""
        return self.routes.keys()

    def part_size(self, part: int) -> int:
        return min(len(self.routes[part]), _LONGEST)

    def nearest(self, seed_part: int, count: int) -> list[int]:
        """The routes that come closest to one of the seed's customers."""
        nodes, near = len(self._route_of), 16 * count
        while True:
            routes = self._route_of[self._tree.query(self._centre(seed_part), min(near, nodes))[1]]
            found = dict.fromkeys([seed_part, *routes[routes >= 0].tolist()])
            if len(found) >= count or near >= nodes:
                return list(found)[:count]
            near *= 4

    def extract(self, parts: Sequence[int]) -> NearRoutes:
        whole, routes = self.customers, [self.routes[part] for part in parts]
        nodes = np.concatenate([[whole.depot], *routes])
        return NearRoutes(
            parts=list(parts),
            nodes=nodes,
            customers=Customers(whole.points[nodes], whole.demands[nodes], whole.capacity, depot=0),
            routes=np.split(
                np.arange(1, len(nodes)), np.cumsum([len(route) for route in routes[:-1]], dtype=int)
            ),
            centre=self._centre(parts[0]).copy(),
            stretches=max(self.r, sum(map(self.part_size, parts))),
            iterations=self.iterations,
        )

    def merge(self, change: NewRoutes) -> float | Merged:
        if not all(part in self.routes for part in change.parts):
            return 0.0
        old, new = [self.routes[part] for part in change.parts], change.routes
        gain = sum(map(self.customers.length, old)) - sum(map(self.customers.length, new))
        serves_the_same = np.array_equal(np.sort(np.concatenate(old)), np.sort(np.concatenate(new)))
        if gain <= 0 or not serves_the_same or not all(map(self.customers.fits, new)):
            return 0.0
        made = dict(zip(count_from(max(self.routes) + 1), new))
        kept = {part: route for part, route in self.routes.items() if part not in change.parts}
        self.routes, self.cost = kept | made, self.cost - gain  # in one step, so Ctrl-C loses no customer
        for part, route in made.items():
            self._route_of[route] = part
        return Merged(gain, made=list(made), removed=change.parts)

    def save(self) -> dict[str, np.ndarray]:
        routes = list(self.routes.values())
        lengths = np.array([len(route) for route in routes])
        return {
            "numbers": np.array(list(self.routes)),
            "lengths": lengths,
            "customers": np.concatenate(routes),
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        routes = np.split(arrays["customers"].copy(), np.cumsum(arrays["lengths"])[:-1])
        nodes = np.sort(np.append(arrays["customers"], self.customers.depot))
        if not np.array_equal(nodes, range(len(self._route_of))) or not all(map(self.customers.fits, routes)):
            raise ValueError("these routes are not a solution of this instance")
        self._begin_with(dict(zip(arrays["numbers"].tolist(), routes, strict=True)))

    def write_solution(self, path: Path) -> None:
        vrplib.write_solution(path, [route.tolist() for route in self.routes.values()], {"Cost": self.cost})

    def draw_solution(self, ax: Any) -> None:
        from matplotlib.collections import LineCollection

        points, served = self.customers.points, len(self._route_of) - 1
        depot, width = points[self.customers.depot], float(np.clip(40 / served**0.5, 0.3, 1.5))
        paths = [points[route] for route in self.routes.values()]
        legs = [(depot, path[end]) for path in paths for end in (0, -1)]
        colours = [f"C{number}" for number in range(len(paths))]
        ax.add_collection(LineCollection(legs, colors="0.88", linewidths=width / 2, zorder=0))
        ax.add_collection(LineCollection(paths, colors=colours, linewidths=width))
        ax.plot(*points.T, ".", color="0.2", markersize=2 * width, markeredgewidth=0)
        ax.plot(*depot, "ks", markerfacecolor="white", label="depot")
        ax.set(title=f"{len(paths):,} routes for {served:,} customers: {self.cost:,}", aspect="equal")
        ax.legend(loc="upper right")

    def _centre(self, part: int) -> np.ndarray:
        """One of the route's customers. It changes with each gain, and is the same after a checkpoint."""
        return self.customers.points[self.routes[part][self.cost % len(self.routes[part])]]

    def _begin_with(self, routes: dict[int, np.ndarray]) -> None:
        self.routes, self.cost = routes, sum(map(self.customers.length, routes.values()))
        self._route_of: np.ndarray = np.full(len(self.customers.points), -1)
        for part, route in routes.items():
            self._route_of[route] = part
