"""The worst-served sites, and the servers where more bandwidth would pay most."""

from typing import NamedTuple

import numpy as np

from popray.cdn.checker.prices import is_late
from popray.reporting.loads import capacities
from popray.reporting.run import Run

_LISTED = 10


class Site(NamedTuple):
    name: str
    requests: float
    mean_delay_ms: float | None  # None if nothing is delivered
    late_share: float
    backlog_share: float


class Bottleneck(NamedTuple):
    name: str
    bandwidth_mbps: float
    full_periods: int
    saving: float  # for each Mbps more, at the margin


def worst_sites(run: Run) -> list[Site]:
    """By the shares of requests that are late or behind, and then by delay: each as the checker means it."""
    _, sent, delay_ms, backlog = run.examined
    requests, sites = run.instance.requests, len(run.instance.servers)
    site, served = requests.site[sent.request], requests.count[sent.request] * sent.fraction
    asked, total = np.bincount(requests.site, requests.count, sites), np.bincount(site, served, sites)
    delay, late = (
        np.bincount(site, served * values, sites) / np.where(total > 0, total, 1)
        for values in (delay_ms, is_late(run.instance, sent.request, delay_ms))
    )
    behind = np.bincount(requests.site, requests.count * backlog.ever_behind, sites) / np.where(
        asked > 0, asked, 1
    )
    order = np.lexsort((-delay, -(late + behind)))
    names = run.instance.servers.name
    return [
        Site(names[at].as_py(), asked[at], delay[at] if total[at] > 0 else None, late[at], behind[at])
        for at in order[asked[order] > 0][:_LISTED].tolist()
    ]


def bottlenecks(run: Run) -> list[Bottleneck] | None:
    """None if the prices are not known."""
    if (prices := run.bandwidth_prices) is None:
        return None
    servers = run.instance.servers
    saving = prices.sum(axis=1) * run.instance.period_seconds / 8 * servers.serving
    full = (run._sent_mb >= capacities(run)[:, None] * (1 - 1e-6)).sum(axis=1)
    order = np.argsort(-saving, kind="stable")[:_LISTED]
    return [
        Bottleneck(servers.name[at].as_py(), servers.bandwidth_mbps[at], int(full[at]), saving[at])
        for at in order[saving[order] > 1e-9 * max(saving.max(), 1e-3)].tolist()
    ]
