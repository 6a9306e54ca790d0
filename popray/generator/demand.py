"""The requests: who wants what, and when."""

from dataclasses import dataclass

import numpy as np

from popray.common.arrays import Floats, Longs
from popray.generator.catalogue import ORIGIN, Catalogue, crowd_content
from popray.generator.geography import Sites
from popray.generator.settings import Recipe

_TASTE_SPREAD = 0.6  # of the logarithm of a region's liking for a content
_CROWD_SPREAD = 1.0  # likewise, of a region's part in a crowd
_PERIODS_TO_WATCH = 3  # requests stop arriving this long before a content goes
_PEAK_HOUR, _DAILY_SWING = 21, 0.7


@dataclass(frozen=True)
class Demand:
    """The columns of the requests table, with row numbers for names."""

    content: Longs
    site: Longs
    period: Longs
    max_rate_mbps: Floats
    count: Floats
    min_rate_mbps: Floats
    access_ms: Floats
    max_delay_ms: Floats


def make_demand(recipe: Recipe, sites: Sites, catalogue: Catalogue, rng: np.random.Generator) -> Demand:
    make = _day_of_traffic if recipe.family.is_operator_day else _viewers
    return make(recipe, sites, catalogue, rng)


def _viewers(recipe: Recipe, sites: Sites, catalogue: Catalogue, rng: np.random.Generator) -> Demand:
    """One row for each client. Interest in a content rises and falls over its life."""
    rows = recipe.requests
    site = _draw(sites.traffic, rows, rng)
    content = _by_regional_taste(sites.region[site], catalogue, rng)
    earliest = _earliest_arrival(catalogue)
    span = np.maximum(1, catalogue.last_period - _PERIODS_TO_WATCH + 1 - earliest)
    period = earliest[content] + (rng.beta(1.35, 1.45, rows) * span[content]).astype(np.int64)
    rate = rng.choice(4, rows)
    access_ms = rng.integers(2, 20, rows).astype(np.float64)
    max_delay_ms = rng.choice([60.0, 90.0, 150.0], rows)

    crowd = np.flatnonzero(rng.random(rows) < recipe.family.crowd_share)
    wanted, excitement = crowd_content(recipe), rng.lognormal(0, _CROWD_SPREAD, sites.region.max() + 1)
    rush = max(1, min(span[wanted], recipe.periods // 4))
    content[crowd] = wanted
    site[crowd] = _draw(sites.traffic * excitement[sites.region], len(crowd), rng)
    period[crowd] = earliest[wanted] + rng.integers(rush, size=len(crowd))

    max_rate, min_rate = np.array([[12.0, 16, 20, 25], [3, 4, 5, 6]])[:, rate]
    return Demand(content, site, period, max_rate, np.ones(rows), min_rate, access_ms, max_delay_ms)


def _day_of_traffic(recipe: Recipe, sites: Sites, catalogue: Catalogue, rng: np.random.Generator) -> Demand:
    """Equal requests folded into one row, as from a log. Each site peaks in its own evening."""
    traffic = sites.traffic.copy()
    if recipe.servers > 1:
        traffic[ORIGIN] = 0
    hour = (np.arange(recipe.periods) + 0.5) * 24 / recipe.periods + sites.longitude[:, None] / 15
    activity = traffic[:, None] * (1 + _DAILY_SWING * np.cos((hour - _PEAK_HOUR) * np.pi / 12))
    site, period = np.divmod(_draw(activity.ravel(), recipe.requests, rng), recipe.periods)
    content = _by_regional_taste(sites.region[site], catalogue, rng)
    on_sale = period >= _earliest_arrival(catalogue)[content]

    shape = (recipe.periods, recipe.servers, recipe.contents)
    cells, count = np.unique(
        np.ravel_multi_index((period, site, content), shape)[on_sale], return_counts=True
    )
    period, site, content = np.unravel_index(cells, shape)
    same = np.ones(len(cells))
    return Demand(content, site, period, 25 * same, count * same, 5 * same, 10 * same, 100 * same)


def _earliest_arrival(catalogue: Catalogue) -> Longs:
    """In its first period a content is only at its origin, so no plan could serve its requests better."""
    return np.minimum(catalogue.first_period + 1, catalogue.last_period)


def _by_regional_taste(region: Longs, catalogue: Catalogue, rng: np.random.Generator) -> Longs:
    content = np.empty(len(region), np.int64)
    for rows in np.split(np.argsort(region, kind="stable"), np.cumsum(np.bincount(region))[:-1]):
        taste = rng.lognormal(0, _TASTE_SPREAD, len(catalogue.popularity))
        content[rows] = _draw(catalogue.popularity * taste, len(rows), rng)
    return content


def _draw(weights: Floats, count: int, rng: np.random.Generator) -> Longs:
    return rng.choice(len(weights), count, p=weights / weights.sum())
