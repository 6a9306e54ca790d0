"""The master as plain arrays for a checkpoint, and the mark of the instance that it belongs to."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.instance import Instance
from popray.cdn.master import SHARE, Master, held_of, master_of_shares, plan_of
from popray.cdn.model import Model
from popray.cdn.plan import Deliveries, Placement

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


def fingerprint(instance: Instance) -> str:
    """The same for the same tables, wherever they are and in whichever format."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if is_dataclass(value):
            for field in fields(value):
                if field.name != "source":
                    add(getattr(value, field.name))
        elif isinstance(value, pa.Array):
            names = value.cast(pa.large_string())
            if len(names) > 0:
                offsets = np.frombuffer(names.buffers()[1], np.int64)[names.offset :][: len(names) + 1]
                add(np.diff(offsets))
                digest.update(memoryview(names.buffers()[2] or b"")[offsets[0] : offsets[-1]])
        elif isinstance(value, np.ndarray):
            digest.update(f"{len(value)}:".encode())
            digest.update((np.nan_to_num(value, nan=-1e300) if value.dtype.kind == "f" else value).data)
        else:
            digest.update(f"{None if value is None else float(value)!r};".encode())

    add(instance)
    return digest.hexdigest()
