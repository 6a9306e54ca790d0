"""Proving that no p medians can reach every client, where some pairs have no route: a set cover problem."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from popray.common.arrays import Flags, Floats

_MAX_MIP_ROUTES = 200_000
_MIP_SECONDS = 2.0


def route_matrix(distances: coo_array | Floats, is_counted: Flags) -> csr_array:
    """[client, candidate] whether there is a route. A client that is not counted gets an empty row."""
    ends = distances.coords if isinstance(distances, coo_array) else np.nonzero(np.isfinite(distances))
    routes = csr_array((is_counted[ends[0]], ends), shape=distances.shape)
    routes.eliminate_zeros()
    return routes


def separate_clients(routes: csr_array) -> list[int]:
    """Clients of which no two reach the same candidate, so that each needs its own median. Found greedily."""
    is_taken, found = np.zeros(routes.shape[1], np.bool_), []
    for client in np.argsort(np.diff(routes.indptr), kind="stable").tolist():
        reached = routes.indices[routes.indptr[client] : routes.indptr[client + 1]]
        if len(reached) and not is_taken[reached].any():
            is_taken[reached] = True
            found.append(client)
    return sorted(found)


def has_no_cover(routes: csr_array, p: int) -> bool:
    """Whether a short run of a MIP solver proves that p medians are too few. False may mean unknown."""
    if routes.nnz > _MAX_MIP_ROUTES:
        return False
    from scipy.optimize import LinearConstraint, milp

    ones, needs_median = np.ones(routes.shape[1]), np.diff(routes.indptr) > 0
    rules = [LinearConstraint(routes.astype(np.float64), lb=needs_median), LinearConstraint(ones, ub=p)]
    solved = milp(0 * ones, integrality=ones, constraints=rules, options={"time_limit": _MIP_SECONDS})
    return solved.status == 2  # infeasible
