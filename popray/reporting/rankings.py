"""The worst-served sites, and the servers where more bandwidth would pay most."""

from typing import NamedTuple

import numpy as np

from popray.cdn.checker.prices import is_late
from popray.reporting.run import Run
from popray.solving.cdn.bottlenecks import Bottleneck, rank_bottlenecks

_MAX_LISTED = 10


class SiteService(NamedTuple):
    name: str
    requests: float
    mean_delay_ms: float | None  # None if nothing is delivered
    late_share: float
    backlog_share: float


def worst_sites(run: Run) -> list[SiteService]:
    """Ranked by the share of requests that are late or behind, then by delay, as the checker defines them."""
    _, sent, delay_ms, backlog = run.examined
    requests, sites = run.instance.requests, len(run.instance.servers)
    site, served = requests.site[sent.request], requests.count[sent.request] * sent.fraction
    requested, total = np.bincount(requests.site, requests.count, sites), np.bincount(site, served, sites)
    delay, late = (
        np.bincount(site, served * values, sites) / np.where(total > 0, total, 1)
        for values in (delay_ms, is_late(run.instance, sent.request, delay_ms))
    )
    ever_behind = np.bincount(requests.site, requests.count * backlog.ever_behind, sites)
    behind = ever_behind / np.where(requested > 0, requested, 1)
    order = np.lexsort((-delay, -(late + behind)))
    names = run.instance.servers.name
    return [
        SiteService(
            names[at].as_py(), requested[at], delay[at] if total[at] > 0 else None, late[at], behind[at]
        )
        for at in order[requested[order] > 0][:_MAX_LISTED].tolist()
    ]


def bottlenecks(run: Run) -> list[Bottleneck]:
    return rank_bottlenecks(run.instance, run.bandwidth_prices, run._sent_mb)
