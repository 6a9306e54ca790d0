"""`popray pmedian`: a p-median run on the points of a file, with results in the file's own ids."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from popray.common.budget import Budget
from popray.errors import SearchFailed
from popray.io.points import Points
from popray.io.tables.writer import write_table
from popray.pmedian.problem import PMedian, ensure_compiled
from popray.run import generic
from popray.run.context import RunContext
from popray.run.generic import Optimised


@dataclass(frozen=True, eq=False, repr=False)
class PMedianResult(Optimised):
    medians: pa.Table
    assignments: pa.Table
    figures: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.figures | {"medians": self.medians["id"].to_pylist()}

    def _write(self, folder: Path, format: str) -> None:
        write_table(self.medians, folder, "medians", format)
        write_table(self.assignments, folder, "assignments", format)


def solve_pmedian(points: Points, p: int, context: RunContext) -> PMedianResult:
    built: list[PMedian] = []

    def build(budget: Budget) -> PMedian:
        ensure_compiled(partial(context.announce, "compiling"))
        given: dict[str, Any] = {"weights": points.weights, "distance": points.distance}
        built.append(PMedian(points.coordinates, p, seed=context.settings.seed, budget=budget, **given))
        return built[0]

    try:
        result = generic.run(build, p, context)
    except SearchFailed as failure:
        failure.result = _with_tables(failure.result, built[0], points)
        raise
    return _with_tables(result, built[0], points)


def _with_tables(result: Optimised, problem: PMedian, points: Points) -> PMedianResult:
    chosen, (median, distance), weights = problem.medians, problem.assignments(), points.weights
    axes = ("latitude", "longitude") if points.distance == "sphere" else ("x", "y")
    medians = {
        "id": points.ids.take(chosen),
        **dict(zip(axes, points.coordinates[chosen].T, strict=True)),
        "clients": np.bincount(median, minlength=len(median))[chosen],
        "weight": np.bincount(median, weights, len(median))[chosen],
        "cost": np.bincount(median, weights * distance, len(median))[chosen],
    }
    figures = {
        "points": len(median),
        "p": len(chosen),
        "distance": points.distance,
        "mean_distance": result.cost / (weights.sum() or 1.0),
        "longest_distance": float(distance[weights > 0].max(initial=0.0)),
    }
    assignments = {"id": points.ids, "median": points.ids.take(median), "distance": distance}
    return PMedianResult(
        **vars(result), medians=pa.table(medians), assignments=pa.table(assignments), figures=figures
    )
