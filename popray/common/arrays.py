"""The array types that the package passes around, and two helpers for grouped arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = Any  # a structured array; compiled code reads its fields as attributes


def group_starts(keys: NDArray[Any], groups: int) -> Longs:
    """Offsets of each group once `keys` is sorted, as in a CSR matrix. The last entry is the total."""
    starts = np.zeros(groups + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=groups), out=starts[1:])
    return starts


def concatenated_ranges(starts: NDArray[Any], ends: NDArray[Any]) -> Longs:
    """The numbers of each range(start, end), one range after another."""
    lengths = ends - starts
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
