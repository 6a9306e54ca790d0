"""The contents: how large and how popular each is, where it starts, and when it comes and goes."""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Longs
from popray.generator.settings import Recipe

ORIGIN = 0  # the server that keeps everything, in an operator's day


class Catalogue(NamedTuple):
    """Contents in falling order of popularity."""

    size_mb: Floats
    origin: Longs
    first_period: Longs
    last_period: Longs
    popularity: Floats  # relative


def make_catalogue(recipe: Recipe, rng: np.random.Generator) -> Catalogue:
    return _long_tail(recipe, rng) if recipe.family.is_operator_day else _films(recipe, rng)


def crowd_content(recipe: Recipe) -> int:
    """Not the most popular content, so that the crowd changes what is worth holding."""
    return min(2, recipe.contents - 1)


def _films(recipe: Recipe, rng: np.random.Generator) -> Catalogue:
    """Contents of much the same size. A third come late and an eighth go early."""
    contents, periods = recipe.contents, recipe.periods
    size = rng.integers(250, 400, contents).astype(np.float64)
    origin = np.resize(rng.permutation(recipe.servers), contents)
    first, last = np.zeros(contents, np.int64), np.full(contents, periods - 1)
    late = np.arange(2, contents, 3)
    first[late] = rng.integers(periods // 10, periods // 2 + 1, len(late))
    early = rng.choice(contents, contents // 8, replace=False)
    last[early] = rng.integers(periods * 3 // 4, max(periods * 3 // 4 + 1, periods - 1), len(early))
    return Catalogue(size, origin, first, last, _zipf(contents, 0.8))


def _long_tail(recipe: Recipe, rng: np.random.Generator) -> Catalogue:
    """Sizes over three orders of magnitude, all at one origin. A tenth are published during the day."""
    contents, periods = recipe.contents, recipe.periods
    size = rng.lognormal(np.log(240), 1.0, contents).clip(1, 8000).round()
    published = rng.integers(max(1, periods - 2), size=contents)
    first = np.where(rng.random(contents) < 0.12, published, 0)
    return Catalogue(
        size, np.full(contents, ORIGIN), first, np.full(contents, periods - 1), _zipf(contents, 0.9)
    )


def _zipf(contents: int, exponent: float) -> Floats:
    return np.arange(1.0, contents + 1) ** -exponent
