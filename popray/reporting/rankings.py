"""The worst-served sites, and the servers where more bandwidth would pay most."""

from typing import NamedTuple

import numpy as np

from popray.cdn.checker.prices import is_late
from popray.reporting.loads import capacities
from popray.reporting.run import Run

_MAX_LISTED = 10


class SiteService(NamedTuple):
    name: str
    requests: float
    mean_delay_ms: float | None  # None if nothing is delivered
    late_share: float
    backlog_share: float


class Bottleneck(NamedTuple):
    name: str
    bandwidth_mbps: float
    full_periods: int
    saving: float  # the marginal saving for each extra Mbps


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
    behind = np.bincount(requests.site, requests.count * backlog.ever_behind, sites) / np.where(
        requested > 0, requested, 1
    )
    order = np.lexsort((-delay, -(late + behind)))
    names = run.instance.servers.name
    return [
        SiteService(
            names[at].as_py(), requested[at], delay[at] if total[at] > 0 else None, late[at], behind[at]
        )
        for at in order[requested[order] > 0][:_MAX_LISTED].tolist()
    ]


def bottlenecks(run: Run) -> list[Bottleneck] | None:
    """None if the bandwidth prices could not be computed in time."""
    if (prices := run.bandwidth_prices) is None:
        return None
    servers = run.instance.servers
    saving = prices.sum(axis=1) * run.instance.period_seconds / 8 * servers.serving
    full = (run._sent_mb >= capacities(run)[:, None] * (1 - 1e-6)).sum(axis=1)
    order = np.argsort(-saving, kind="stable")[:_MAX_LISTED]
    return [
        Bottleneck(servers.name[at].as_py(), servers.bandwidth_mbps[at], int(full[at]), saving[at])
        for at in order[saving[order] > 1e-9 * max(saving.max(), 1e-3)].tolist()
    ]
