"""Random numbers for compiled code: SplitMix64, with its state in an array."""

import numpy as np
from numpy.typing import NDArray

from popray.compiled import inner

Dice = NDArray[np.uint64]


def new_dice(generator: np.random.Generator) -> Dice:
    return generator.integers(0, 2**64, 1, dtype=np.uint64)


@inner
def scramble(number: np.uint64) -> np.uint64:
    mixed = number * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inner
def uniform(dice: Dice) -> float:
    """In [0, 1)."""
    dice[0] += np.uint64(1)
    return float(scramble(dice[0]) >> np.uint64(11)) * 2.0**-53


@inner
def below(dice: Dice, count: int) -> int:
    return int(uniform(dice) * count)
