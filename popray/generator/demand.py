"""Generated requests: their contents, sites and periods."""

from dataclasses import dataclass

import numpy as np

from popray.common.arrays import Floats, Longs
from popray.generator.catalogue import ORIGIN, Catalogue
from popray.generator.geography import Sites
from popray.generator.settings import GeneratorSettings

_REGIONAL_POPULARITY_SIGMA = 0.6  # sigma of the log-normal factor on a content's popularity in a region
_CROWD_SIGMA = 1.0  # sigma of the log-normal factor on a region's share of a flash crowd
_PERIODS_TO_WATCH = 3  # requests stop this many periods before a content is withdrawn
_PEAK_HOUR, _DAILY_SWING = 21, 0.7


@dataclass(frozen=True)
class RequestColumns:
    """The columns of the requests table, with row numbers in place of names."""

    content: Longs
    site: Longs
    period: Longs
    max_rate_mbps: Floats
    count: Floats
    min_rate_mbps: Floats
    access_ms: Floats
    max_delay_ms: Floats


def make_demand(
    settings: GeneratorSettings, sites: Sites, catalogue: Catalogue, rng: np.random.Generator
) -> RequestColumns:
    make = _aggregated_day if settings.family.is_operator_day else _individual_requests
    return make(settings, sites, catalogue, rng)


def _individual_requests(
    settings: GeneratorSettings, sites: Sites, catalogue: Catalogue, rng: np.random.Generator
) -> RequestColumns:
    """One row for each client. Demand for a content rises and then falls over its lifetime."""
    rows = settings.requests
    site = _draw(sites.traffic, rows, rng)
    content = _draw_contents(sites.region[site], catalogue, rng)
    earliest = _earliest_arrival(catalogue)
    span = np.maximum(1, catalogue.last_period - _PERIODS_TO_WATCH + 1 - earliest)
    period = earliest[content] + (rng.beta(1.35, 1.45, rows) * span[content]).astype(np.int64)
    rate = rng.choice(4, rows)
    access_ms = rng.integers(2, 20, rows).astype(np.float64)
    max_delay_ms = rng.choice([60.0, 90.0, 150.0], rows)

    crowd = np.flatnonzero(rng.random(rows) < settings.family.crowd_share)
    # Not the most popular content, so that the crowd changes the best placement.
    crowd_target = min(2, settings.contents - 1)
    crowd_weight = rng.lognormal(0, _CROWD_SIGMA, sites.region.max() + 1)
    crowd_periods = max(1, min(span[crowd_target], settings.periods // 4))
    content[crowd] = crowd_target
    site[crowd] = _draw(sites.traffic * crowd_weight[sites.region], len(crowd), rng)
    period[crowd] = earliest[crowd_target] + rng.integers(crowd_periods, size=len(crowd))

    max_rate, min_rate = np.array([[12.0, 16, 20, 25], [3, 4, 5, 6]])[:, rate]
    return RequestColumns(content, site, period, max_rate, np.ones(rows), min_rate, access_ms, max_delay_ms)


def _aggregated_day(
    settings: GeneratorSettings, sites: Sites, catalogue: Catalogue, rng: np.random.Generator
) -> RequestColumns:
    """Identical requests are aggregated into one row, as from a log. Each site peaks in its local evening."""
    traffic = sites.traffic.copy()
    if settings.servers > 1:
        traffic[ORIGIN] = 0
    hour = (np.arange(settings.periods) + 0.5) * 24 / settings.periods + sites.longitude[:, None] / 15
    activity = traffic[:, None] * (1 + _DAILY_SWING * np.cos((hour - _PEAK_HOUR) * np.pi / 12))
    site, period = np.divmod(_draw(activity.ravel(), settings.requests, rng), settings.periods)
    content = _draw_contents(sites.region[site], catalogue, rng)
    is_published = period >= _earliest_arrival(catalogue)[content]

    shape = (settings.periods, settings.servers, settings.contents)
    cells, count = np.unique(
        np.ravel_multi_index((period, site, content), shape)[is_published], return_counts=True
    )
    period, site, content = np.unravel_index(cells, shape)
    ones = np.ones(len(cells))
    return RequestColumns(content, site, period, 25 * ones, count * ones, 5 * ones, 10 * ones, 100 * ones)


def _earliest_arrival(catalogue: Catalogue) -> Longs:
    """One period after publication. Before that only the origin holds a content, in every plan."""
    return np.minimum(catalogue.first_period + 1, catalogue.last_period)


def _draw_contents(region: Longs, catalogue: Catalogue, rng: np.random.Generator) -> Longs:
    content = np.empty(len(region), np.int64)
    for rows in np.split(np.argsort(region, kind="stable"), np.cumsum(np.bincount(region))[:-1]):
        taste = rng.lognormal(0, _REGIONAL_POPULARITY_SIGMA, len(catalogue.popularity))
        content[rows] = _draw(catalogue.popularity * taste, len(rows), rng)
    return content


def _draw(weights: Floats, count: int, rng: np.random.Generator) -> Longs:
    return rng.choice(len(weights), count, p=weights / weights.sum())
