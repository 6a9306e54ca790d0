"""Sets of pairs, such as (content, server), as sorted arrays of single numbers."""

import numpy as np

from popray.common.arrays import Ints, Longs


def pair_keys(major: Ints, minor: Ints) -> Longs:
    """One number for each pair, which sorts as the pairs do."""
    return major.astype(np.int64) << 32 | minor


def find(sorted_keys: Longs, wanted: Longs) -> Longs:
    """The position of each wanted key, or -1."""
    if not len(sorted_keys):
        return np.full(len(wanted), -1)
    position = np.searchsorted(sorted_keys, wanted).clip(max=len(sorted_keys) - 1)
    return np.where(sorted_keys[position] == wanted, position, -1)
