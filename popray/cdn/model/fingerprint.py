"""A hash of an instance, which ties checkpoints, plans and experiment runs to it."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Instance, needed_format

_PROVENANCE = ("source", "stated_format", "is_forecast")


def fingerprint(instance: Instance) -> str:
    """The same for the same tables, wherever they are and in whichever format.

    The fields of a format that the instance does not need are left out, so that adding one changes no hash.
    """
    digest, format = hashlib.sha256(), needed_format(instance)

    def add(value: Any) -> None:
        if is_dataclass(value):
            for field in fields(value):
                if field.name not in _PROVENANCE and field.metadata.get("format", 1) <= format:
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
