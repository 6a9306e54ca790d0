"""Names for the array types that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = Any  # a structured array; compiled code reads its fields as attributes


def group_starts(keys: NDArray[Any], groups: int) -> Longs:
    """Where each group begins once `keys` is sorted; the last entry is the length."""
    starts = np.zeros(groups + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=groups), out=starts[1:])
    return starts


def runs(starts: NDArray[Any], ends: NDArray[Any]) -> Longs:
    """The numbers from each start up to its end, run after run."""
    lengths = ends - starts
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
