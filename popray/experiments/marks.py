"""Time marks: the fixed times at which an experiment's tables report each run's cost."""

import math

import numpy as np
import pyarrow as pa

from popray.experiments.run_index import RunIndex

_PAPER_MARKS = (300, 600, 1800, 3600, 5400, 7200)  # seconds


def marks_for(index: RunIndex) -> list[float]:
    """The user's marks, or the paper's scaled to end at the time limit or just after the longest run."""
    if index.manifest["marks"]:
        return list(index.manifest["marks"])
    limits = [setting["values"].get("time_limit") for setting in index.manifest["settings"].values()]
    last = max(filter(None, limits), default=0.0)
    if not last:
        longest = max((figures["seconds"] for figures in index.finished.values()), default=1.0)
        scale = 10.0 ** math.floor(math.log10(max(longest, 0.01)))
        last = next(step * scale for step in (1.2, 2.4, 6, 12) if step * scale >= longest)
    return [float(f"{last * mark / _PAPER_MARKS[-1]:.3g}") for mark in _PAPER_MARKS[:-1]] + [
        float(f"{last:.12g}")
    ]


def costs_at(trace: pa.Table, marks: list[float], time_limit: float | None) -> list[float | None]:
    """The cost at each mark, or None before the first plan.

    A mark at or after the time limit gets the final cost, which is recorded slightly after the limit.
    """
    seconds, costs = trace["seconds"].to_numpy(), trace["cost"].to_numpy()
    limit = math.inf if time_limit is None else time_limit
    rows = np.searchsorted(seconds, [math.inf if mark >= limit else mark for mark in marks], side="right")
    return [float(costs[row - 1]) if row else None for row in rows]
