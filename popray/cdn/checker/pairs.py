"""Sets of pairs, such as (content, server), encoded as sorted arrays of 64-bit keys."""

import numpy as np

from popray.common.arrays import Ints, Longs


def pair_keys(major: Ints, minor: Ints) -> Longs:
    """One key for each pair. The keys sort in the same order as the pairs."""
    return major.astype(np.int64) << 32 | minor


def find(sorted_keys: Longs, wanted: Longs) -> Longs:
    """The position of each wanted key, or -1."""
    if not len(sorted_keys):
        return np.full(len(wanted), -1)
    position = np.searchsorted(sorted_keys, wanted).clip(max=len(sorted_keys) - 1)
    return np.where(sorted_keys[position] == wanted, position, -1)
