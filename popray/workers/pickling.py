"""Pickling of jobs and outcomes for another process."""

import io
import marshal
import pickle
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
from cloudpickle import Pickler  # it also handles functions that are defined in a script or notebook


class _WritableArrayPickler(Pickler):
    def reducer_override(self, value: Any) -> Any:
        # An unpickled array would stay read-only, and numba would compile its kernels again for that type.
        if isinstance(value, np.ndarray) and not value.flags.writeable:
            return value.copy(order="A").__reduce_ex__(self.proto)
        if isinstance(value, np.dtype) and value.names and value.isalignedstruct and not value.metadata:
            return _record_type, (_pickled_record_type(value),)
        if isinstance(value, CodeType):  # cloudpickle would drop its file, which a traceback needs
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


# A record's type takes longer to pickle than a change's worth of records, and there are only a few.
_pickled_record_type = lru_cache(pickle.dumps)


@lru_cache
def _record_type(pickled: bytes) -> Any:
    return pickle.loads(pickled)


def pack(value: object) -> bytes:
    """Bytes from which `pickle.loads` makes a copy whose arrays are writable and aligned."""
    _WritableArrayPickler(buffer := io.BytesIO(), protocol=5).dump(value)
    return buffer.getvalue()
