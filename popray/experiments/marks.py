"""Reading the cost of a run at fixed times."""

import math

import numpy as np
import pyarrow as pa

from popray.experiments.ledger import Ledger

_PAPERS = (300, 600, 1800, 3600, 5400, 7200)


def marks_for(ledger: Ledger) -> list[float]:
    """Unless they were given, the paper's, scaled to end at the time limit or just after the longest run."""
    if ledger.manifest["marks"]:
        return list(ledger.manifest["marks"])
    limits = [setting["values"].get("time_limit") for setting in ledger.manifest["settings"].values()]
    last = max(filter(None, limits), default=0.0)
    if not last:
        longest = max((figures["seconds"] for figures in ledger.finished.values()), default=1.0)
        scale = 10.0 ** math.floor(math.log10(max(longest, 0.01)))
        last = next(step * scale for step in (1.2, 2.4, 6, 12) if step * scale >= longest)
    return [float(f"{last * mark / _PAPERS[-1]:.3g}") for mark in _PAPERS[:-1]] + [float(f"{last:.12g}")]


def costs_at(trace: pa.Table, marks: list[float], time_limit: float | None) -> list[float | None]:
    """None before the first plan. At its limit a run has its final cost, though closing takes a moment."""
    seconds, costs = trace["seconds"].to_numpy(), trace["cost"].to_numpy()
    limit = math.inf if time_limit is None else time_limit
    rows = np.searchsorted(seconds, [math.inf if mark >= limit else mark for mark in marks], side="right")
    return [float(costs[row - 1]) if row else None for row in rows]
