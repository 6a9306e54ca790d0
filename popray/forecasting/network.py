"""The servers, round trips and prices that a forecast or a replay takes from an import of the logs."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats
from popray.errors import PoprayWarning
from popray.importers.logs.demand.aggregation import AggregatedDemand
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.demand.tail import Grouped
from popray.importers.logs.instance.builder import build_instance
from popray.importers.logs.instance.prices import is_money
from popray.importers.logs.sites import ORIGIN, LogSite, SiteTable
from popray.importers.logs.steps import UserInputs

DELAY_WEIGHT = 0.02


class Tariff(NamedTuple):
    """The sites file's prices in money. Each is [server], and 0 where the file has none."""

    egress_per_gb: Floats
    copy_per_gb: Floats
    storage_per_gb_month: Floats


@dataclass(frozen=True)
class CacheNetwork:
    """The origin is server 0."""

    imported: Instance
    rtt_ms: Floats  # [site, server]
    disk_mb: Floats  # 0 at a site with no bandwidth, which could send nothing that it held
    bandwidth_mbps: Floats  # infinite where the user gave none
    copy_price: Floats  # per MB, besides the price of its distance
    storage_price: Floats  # per GB and month, in MB × ms
    is_declared: Flags  # it is known to exist before its first request
    is_money: bool

    @property
    def names(self) -> pa.Array:
        return self.imported.servers.name

    def in_mb_times_ms(self) -> "CacheNetwork":
        """With no limit on bandwidth, and no rule or price but that of distance: the rules of a replay."""
        zeros, disk_mb = np.zeros(len(self.disk_mb)), self.imported.servers.disk_mb
        return replace(self, disk_mb=disk_mb, bandwidth_mbps=zeros + np.inf, copy_price=zeros, is_money=False)

    def billed(self, tariff: Tariff, delay_weight: float) -> "CacheNetwork":
        """With prices turned into ms, so that the cheapest plan is that with the lowest bill.

        The mean round trip to the origin is worth `delay_weight` times the origin's price of egress, or if
        that is 0, the highest price. A server that is no nearer than the origin never answers, so it is made
        no cheaper than the origin.
        """
        rtt = self.rtt_ms
        ms_per_price = max(1.0, rtt[1:, 0].mean()) / (
            delay_weight * (tariff.egress_per_gb[0] or np.max(tariff))
        )
        sending = rtt + ms_per_price * tariff.egress_per_gb
        return replace(
            self,
            rtt_ms=np.where(rtt < rtt[:, :1], sending, np.maximum(sending, sending[:, :1])),
            copy_price=ms_per_price * tariff.copy_per_gb,
            storage_price=ms_per_price * 1000 * tariff.storage_per_gb_month,
        )


def tariff_of(sites: SiteTable, servers: pa.Array) -> Tariff | None:
    """None if the sites file has no price in money."""
    rows = [sites.row_of(name) or LogSite(name) for name in servers.to_pylist()]
    prices = [(row.egress_per_gb, 1000 * row.copy_price, row.storage_per_gb_month) for row in rows]
    tariff = Tariff(*np.nan_to_num(prices).T)
    has_prices = tariff.egress_per_gb.any() or tariff.storage_per_gb_month.any()
    return tariff if has_prices or (sites.has_copy_per_gb and tariff.copy_per_gb.any()) else None


def without_prices(inputs: UserInputs) -> UserInputs:
    """So that the imported network is in MB × ms. `tariff_of` reads the prices."""
    prices: dict[str, Any] = dict.fromkeys(("copy_price", "storage_per_gb_month", "egress_per_gb"), math.nan)
    rows = {name: replace(row, **prices) for name, row in inputs.site_table.rows.items()}
    return replace(inputs, site_table=replace(inputs.site_table, rows=rows, has_copy_per_gb=False))


def network_of(imported: Instance, inputs: UserInputs) -> CacheNetwork:
    """An import's own defaults for bandwidth and copies are left out, since they describe no real limit."""
    servers, options, previous = imported.servers, inputs.options, inputs.previous
    names, in_money = servers.name.to_pylist(), is_money(options, previous)
    rows = [inputs.site_table.row_of(name) for name in names]
    is_site = np.arange(len(names)) > 0
    is_inherited = np.array([previous is not None and name in previous.sites for name in names]) & is_site

    def is_listed(column: str) -> Flags:
        return np.array([row is not None and not np.isnan(getattr(row, column)) for row in rows])

    has_bandwidth = is_listed("bandwidth_mbps") | is_inherited | (is_site & (options.bandwidth is not None))
    has_copy_price = is_listed("copy_price") | in_money | (options.copy_per_mb is not None)
    return CacheNetwork(
        imported,
        RoundTrips(imported).matrix(),
        np.where(has_bandwidth & is_site & (servers.bandwidth_mbps == 0), 0.0, servers.disk_mb),
        np.where(has_bandwidth, servers.bandwidth_mbps, np.inf),
        np.where(has_copy_price, servers.copy_price, 0.0),
        np.zeros(len(names)),
        ~is_site | is_inherited | is_listed("disk_mb") | is_listed("bandwidth_mbps"),
        in_money,
    )


def network_of_sites(inputs: UserInputs) -> CacheNetwork:
    """For the rows of the sites file, whatever any log says."""
    names = [ORIGIN, *sorted(row.name for row in inputs.site_table.rows.values() if row.name != ORIGIN)]
    inputs.site_table.require_unambiguous(names)
    # An import gives the network only with some demand: here, one request for one byte at each site.
    one, sites = np.ones(1), np.arange(1, len(names))
    counts = np.ones(len(sites))
    content = Grouped(pa.array(["/"]), 1e-6 * one, one > 0, one < 0, np.zeros(1, np.int64), None)
    demand = AggregatedDemand(content, 0 * sites, sites, 0 * sites, counts, counts, 0, 0.0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the (contents|requests|servers) table", PoprayWarning)
        imported = build_instance(demand, names, {}, Horizon(0, 3600, 1), inputs)
    return replace(network_of(imported.instance, inputs), is_declared=np.ones(len(names), np.bool_))
