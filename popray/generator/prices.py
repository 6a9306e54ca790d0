"""Generated prices of storage, egress and copies at night, scaled to matter beside the cost of delay."""

from dataclasses import replace

import numpy as np

from popray.cdn.model.instance import SECONDS_PER_MONTH, Calendar, Instance
from popray.common.arrays import Floats
from popray.generator.geography import Sites

_REQUEST_COST = 150  # about what one request's delay costs in a good plan
_EGRESS_SHARES = (0.25, 0.5, 1.0, 2.5)  # what sending a content of mean size costs ÷ _REQUEST_COST
_STORAGE_SHARES = (0.15, 0.3, 0.5)  # what keeping a typical disk full costs ÷ the delay cost of one site
_NIGHT_SERVERS = 0.25  # the share of servers with cheap nights
_NIGHT_PRICE = 0.2  # the factor on their copy price at night


def with_prices(instance: Instance, sites: Sites, rng: np.random.Generator) -> Instance:
    """Egress is priced by region and storage by server. Some servers copy cheaply at night."""
    servers = instance.servers
    regional = np.resize(rng.permutation(_EGRESS_SHARES), sites.region.max() + 1)
    egress = _REQUEST_COST / (instance.contents.size_mb.mean() / 1000) * regional[sites.region]
    egress *= rng.uniform(0.8, 1.2, len(servers))

    site_cost = _REQUEST_COST * max(1.0, instance.requests.count.sum() / len(servers))
    gb_months = np.median(servers.disk_mb) / 1000 * instance.periods * instance.period_seconds
    storage = site_cost / (gb_months / SECONDS_PER_MONTH) * rng.choice(_STORAGE_SHARES, len(servers))
    return replace(
        instance,
        servers=replace(servers, egress_per_gb=_rounded(egress), storage_per_gb_month=_rounded(storage)),
        calendar=_cheap_nights(instance, sites, rng),
    )


def _cheap_nights(instance: Instance, sites: Sites, rng: np.random.Generator) -> Calendar:
    """The horizon counts as one day, and the night is its first quarter by local time."""
    count, periods = len(instance.servers), instance.periods
    chosen = np.sort(rng.choice(count, int(np.ceil(_NIGHT_SERVERS * count)), replace=False))
    time_of_day = ((np.arange(periods) + 0.5) / periods + sites.longitude[chosen, None] / 360) % 1
    row, period = np.nonzero(time_of_day < 0.25)
    server = chosen[row].astype(np.int32)
    price = _NIGHT_PRICE * instance.servers.copy_price[server]
    return Calendar(server, period.astype(np.int32), price, np.full(len(server), np.nan))


def _rounded(prices: Floats) -> Floats:
    return np.array([float(f"{price:.3g}") for price in prices.tolist()])
