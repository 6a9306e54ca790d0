"""Random numbers for compiled code: SplitMix64, with its state in an array."""

import numpy as np
from numpy.typing import NDArray

from popray.common.compiled import inner

RandomState = NDArray[np.uint64]


def new_random_state(generator: np.random.Generator) -> RandomState:
    return generator.integers(0, 2**64, 1, dtype=np.uint64)


@inner
def mix_bits(number: np.uint64) -> np.uint64:
    """SplitMix64's finaliser, which also serves as a hash."""
    mixed = number * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inner
def uniform(rng: RandomState) -> float:
    """A float in [0, 1)."""
    rng[0] += np.uint64(1)
    return float(mix_bits(rng[0]) >> np.uint64(11)) * 2.0**-53


@inner
def random_below(rng: RandomState, count: int) -> int:
    """A whole number from 0 to `count` − 1."""
    return int(uniform(rng) * count)
