"""The master as plain arrays, for a checkpoint."""

from collections.abc import Mapping

import numpy as np

from popray.cdn.model.model import Model
from popray.cdn.model.plan import Deliveries, Placement
from popray.cdn.model.tolerances import COST_ROUNDING, SAVED_SUM_TOLERANCE
from popray.cdn.solution.master import SHARE, Master, held_of, master_of_shares, plan_of

# Running sums are saved with their rounding errors, so that a resumed run takes exactly the same steps.
_SUMS = ("stored", "load", "cost")


def save_master(master: Master) -> dict[str, np.ndarray]:
    placement, deliveries = plan_of(master)
    return (
        {f"placement.{name}": column for name, column in placement._asdict().items()}
        | {f"deliveries.{name}": column for name, column in deliveries._asdict().items()}
        | {name: getattr(master, name) for name in ("price", *_SUMS)}
    )


def load_master(model: Model, arrays: Mapping[str, np.ndarray]) -> Master:
    placement = Placement(*(arrays[f"placement.{name}"] for name in Placement._fields))
    shares = np.zeros(len(arrays["deliveries.request"]), SHARE)
    for name in Deliveries._fields:
        shares[name] = arrays[f"deliveries.{name}"]
    master = master_of_shares(model, held_of(model, placement), shares)
    master.price[:] = arrays["price"]
    for name in _SUMS:
        fresh = getattr(master, name)
        # They differ if the checkpoint was saved in the middle of a merge.
        if np.allclose(arrays[name], fresh, SAVED_SUM_TOLERANCE, COST_ROUNDING * fresh.max(initial=0)):
            fresh[:] = arrays[name]
    return master
