"""Packing jobs and outcomes for another process."""

import io
from typing import Any, BinaryIO

import numpy as np

# Cloudpickle also carries what a script or notebook defines. Ray's copy would import all of Ray.
from numba.cloudpickle import Pickler


class _Packer(Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Pickle keeps an array read-only, and numba would compile its kernels again for that type.
        if isinstance(value, np.ndarray) and not value.flags.writeable:
            return value.copy(order="A").__reduce_ex__(self.proto)
        return super().reducer_override(value)


def pack(value: object) -> bytes:
    """Bytes from which `pickle.loads` makes a copy whose arrays are writable and aligned."""
    parcel = io.BytesIO()
    pack_into(parcel, value)
    return parcel.getvalue()


def pack_into(file: BinaryIO, value: object) -> None:
    _Packer(file, protocol=5).dump(value)
