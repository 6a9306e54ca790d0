"""The servers, round trips and prices that a forecast or a replay takes from an import of the logs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats
from popray.importers.logs.instance.prices import is_money
from popray.importers.logs.steps import UserInputs


@dataclass(frozen=True)
class CacheNetwork:
    """The origin is server 0."""

    imported: Instance
    rtt_ms: Floats  # [site, server]
    bandwidth_mbps: Floats  # infinite where the user gave none
    copy_price: Floats  # per MB, besides the price of its distance
    is_declared: Flags  # it is known to exist before its first request
    is_money: bool

    @property
    def names(self) -> pa.Array:
        return self.imported.servers.name

    @property
    def disk_mb(self) -> Floats:
        return self.imported.servers.disk_mb

    def in_mb_times_ms(self) -> "CacheNetwork":
        """With no limit on bandwidth, and no rule or price but that of distance: the rules of a replay."""
        zeros = np.zeros(len(self.disk_mb))
        return replace(self, bandwidth_mbps=zeros + np.inf, copy_price=zeros, is_money=False)


def without_prices(inputs: UserInputs) -> UserInputs:
    """For a replay, which prices by MB × ms whatever the sites file or --like say."""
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
    site, server = np.indices((len(names),) * 2, np.int32).reshape(2, -1)
    return CacheNetwork(
        imported,
        RoundTrips(imported).between(site, server, np.zeros_like(site)).reshape(len(names), -1),
        np.where(has_bandwidth, servers.bandwidth_mbps, np.inf),
        np.where(has_copy_price, servers.copy_price, 0.0),
        ~is_site | is_inherited | is_listed("disk_mb") | is_listed("bandwidth_mbps"),
        in_money,
    )
