"""The master as plain arrays for a checkpoint, and the mark of the instance that it belongs to."""

from collections.abc import Mapping

import numpy as np

from popray.cdn.model.model import Model
from popray.cdn.model.plan import Deliveries, Placement
from popray.cdn.solution.master import SHARE, Master, held_of, master_of_shares, plan_of

# Sums that gather rounding. They are saved as they are, so that a resumed run takes the very same steps.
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
        if np.allclose(arrays[name], fresh, 1e-6, 1e-9 * fresh.max(initial=0)):  # not if saved in mid-merge
            fresh[:] = arrays[name]
    return master
