"""`popray pmedian`: a p-median run on the points of a file, with results in the file's own ids."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from popray.common.arrays import Floats, Longs
from popray.common.budget import Budget
from popray.errors import InputError, NoPlanError, PoprayError, SearchFailed
from popray.io.pmedian.inputs import PMedianInputs
from popray.io.tables.writer import write_table
from popray.io.text.names import quoted_list
from popray.pmedian import coverage, matrix_problem, problem
from popray.solving import any_problem
from popray.solving.any_problem import Optimised
from popray.solving.context import RunContext

AnyPMedian = problem.PMedian | matrix_problem.MatrixPMedian
_TOO_FEW_REMEDY = "Raise -p, or add the missing distances."


@dataclass(frozen=True, eq=False, repr=False)
class PMedianResult(Optimised):
    medians: pa.Table
    assignments: pa.Table
    figures: dict[str, Any]
    places: dict[str, Any]  # for the report's picture; empty if the points have no coordinates

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.figures | {"medians": self.medians["id"].to_pylist()}

    def _write(self, folder: Path, format: str) -> None:
        write_table(self.medians, folder, "medians", format)
        write_table(self.assignments, folder, "assignments", format)
        if self.places:
            np.savez(folder / "solution.npz", **self.places)


def solve_pmedian(inputs: PMedianInputs, p: int, context: RunContext) -> PMedianResult:
    routes = _incomplete_routes(inputs)
    if routes is not None and len(separate := coverage.separate_clients(routes)) > p:
        raise InputError(
            f"-p is {p:,}, but at least {len(separate):,} medians are needed to reach every client: no two "
            f"of {_named(inputs.clients.ids.take(separate))} can reach the same candidate. {_TOO_FEW_REMEDY}"
        )
    built: list[AnyPMedian] = []

    def build(budget: Budget) -> AnyPMedian:
        (problem if inputs.distances is None else matrix_problem).ensure_compiled(
            partial(context.announce, "compiling")
        )
        built.append(_problem_of(inputs, p, context.settings.seed, budget))
        return built[0]

    try:
        result = any_problem.run(build, p, context)
    except SearchFailed as failure:
        if len(_unserved(built[0], inputs)):  # so there is no plan to save
            raise PoprayError(str(failure)) from failure
        failure.result = _with_tables(failure.result, built[0], inputs)
        raise
    if routes is not None and len(unserved := _unserved(built[0], inputs)):
        if result.stop == "interrupted":
            raise KeyboardInterrupt
        if coverage.has_no_cover(routes, p):
            raise InputError(
                f"-p is {p:,}, but no choice of that many medians can reach every client: the best found "
                f"leaves out {_named(unserved)}. {_TOO_FEW_REMEDY}"
            )
        raise NoPlanError(
            "found no choice of medians that reaches every client, though one may exist: the best found "
            f"leaves out {_named(unserved)}. Raise --time-limit or -p, or try another --seed."
        )
    return _with_tables(result, built[0], inputs)


def _incomplete_routes(inputs: PMedianInputs) -> csr_array | None:
    """The routes of the clients that have weight, or None if no pair lacks a route."""
    distances = inputs.distances
    if distances is None:
        return None
    known = np.isfinite(distances).sum() if isinstance(distances, np.ndarray) else distances.nnz
    if known == np.prod(distances.shape):
        return None
    return coverage.route_matrix(distances, inputs.clients.weights > 0)


def _unserved(solved: AnyPMedian, inputs: PMedianInputs) -> pa.Array:
    return inputs.clients.ids.filter((solved.assignments()[0] < 0) & (inputs.clients.weights > 0))


def _named(ids: pa.Array) -> str:
    return quoted_list(ids.cast(pa.string()).to_pylist())


def _problem_of(inputs: PMedianInputs, p: int, seed: int, budget: Budget) -> AnyPMedian:
    clients = inputs.clients
    given: dict[str, Any] = {"weights": clients.weights, "seed": seed, "budget": budget}
    if inputs.distances is not None:
        return matrix_problem.MatrixPMedian(inputs.distances, p, **given)
    candidates = inputs.candidates.coordinates if inputs.candidates else None
    return problem.PMedian(clients.coordinates, p, distance=clients.distance, candidates=candidates, **given)


def _with_tables(result: Optimised, solved: AnyPMedian, inputs: PMedianInputs) -> PMedianResult:
    clients, sites = inputs.clients, inputs.sites
    chosen, (median, distance), weights = solved.medians, solved.assignments(), clients.weights
    is_served = median >= 0

    def by_median(values: Floats) -> Floats:
        return np.bincount(median[is_served], values[is_served], len(sites.ids))[chosen].astype(np.float64)

    axes = ("latitude", "longitude") if sites.distance == "sphere" else ("x", "y")
    medians = {
        "id": sites.ids.take(chosen),
        **dict(zip(axes, sites.coordinates[chosen].T, strict=False)),  # there may be none
        "clients": by_median(np.ones(len(median))).astype(np.int64),
        "weight": by_median(weights),
        "cost": by_median(weights * np.where(is_served, distance, 0.0)),
    }
    figures = {
        "points": len(median),
        "candidates": len(sites.ids),
        "p": len(chosen),
        "distance": inputs.distance,
        "mean_distance": result.cost / (weights.sum() or 1.0),
        "longest_distance": float(distance[weights > 0].max(initial=0.0)),
    }
    assignments = {
        "id": clients.ids,
        "median": sites.ids.take(pa.array(median, mask=~is_served)),
        "distance": pa.array(distance, mask=~is_served),
    }
    return PMedianResult(
        **vars(result),
        medians=pa.table(medians),
        assignments=pa.table(assignments),
        figures=figures,
        places=_places(inputs, chosen, median),
    )


def _places(inputs: PMedianInputs, chosen: Longs, median: Longs) -> dict[str, Any]:
    """Coordinates as x and y, or longitude and latitude. A client's `owner` is its median's row, or −1."""
    clients, sites, is_map = inputs.clients, inputs.sites, inputs.clients.distance == "sphere"
    if not (clients.coordinates.size and sites.coordinates.size) or is_map != (sites.distance == "sphere"):
        return {}
    axes = [1, 0] if is_map else [0, 1]
    return {
        "clients": clients.coordinates[:, axes],
        "medians": sites.coordinates[chosen][:, axes],
        "owner": np.where(median >= 0, np.searchsorted(chosen, median), -1),
        "is_map": is_map,
    }
