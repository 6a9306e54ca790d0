"""The instance for a forecast: a window of periods with a margin at each end.

Period 0 ends now. It has what the servers hold, and no demand, so a plan's copies in it are what to do first.
The horizon follows. The last period stands for all the time after that, so that a replica is worth what it
will go on saving, and its bandwidth is ample, so that nothing is left unserved because the window ends.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Costs, Instance
from popray.cdn.model.tolerances import NEGLIGIBLE_COST
from popray.common.arrays import Flags, Floats, Longs
from popray.forecasting.forecaster import ExpectedDemand
from popray.forecasting.network import CacheNetwork
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.instance import defaults, rules
from popray.importers.logs.sites import ORIGIN
from popray.io.instance.files import make_instance

SPARE_NAME = "(cache at {})"  # of the content that stands for a site's spare disk
_AMPLE = 2.0  # times the greatest demand in a period


class NamedContents(NamedTuple):
    names: pa.Array
    size_mb: Floats


class Held(NamedTuple):
    """One row for each replica, besides the origin's."""

    content: Longs
    server: Longs


@dataclass(frozen=True)
class Window:
    network: CacheNetwork
    period_seconds: float
    push_price: float
    follows_rules: bool = True  # the imported instance's, and its prices of storage and egress

    def instance(
        self, catalogue: NamedContents, demand: ExpectedDemand, held: Held, spare_mb: Floats, is_known: Flags
    ) -> Instance:
        """`demand` must have a row for each held content. The instance has only the known servers."""
        network, periods, known = self.network, len(demand.counts) + 1, np.flatnonzero(is_known)
        names, size_mb = catalogue.names.take(demand.contents), catalogue.size_mb[demand.contents]
        counts = demand.counts
        period, row, site = np.nonzero(counts)
        horizon = Horizon(0, self.period_seconds, periods)
        ample = _AMPLE * 8 / self.period_seconds * max(1.0, np.einsum("pcs,c->p", counts, size_mb).max())
        contents = {
            "content": names,
            "size_mb": size_mb,
            "origin": pa.repeat(ORIGIN, len(names)),
            "first_period": np.zeros(len(names), np.int64),
            "last_period": np.where(counts.any(axis=(0, 2)), periods - 1, 0),
            "keep_origin": np.ones(len(names), np.bool_),
        } | rules.replica_counts(names, None, network.imported if self.follows_rules else None)
        return make_instance(
            periods=periods,
            period_seconds=self.period_seconds,
            costs=self._costs(horizon),
            servers=self._servers(known, size_mb.sum(), ample),
            contents=self._with_spare(pa.table(contents), spare_mb * is_known, periods),
            requests={
                "content": names.take(row),
                "site": network.names.take(site),
                "period": period + 1,
                "count": counts[period, row, site],
                **defaults.rates(size_mb[row], horizon, by_size=not network.is_money),
            },
            latency=self._latency(known),
            replicas={
                "content": catalogue.names.take(held.content),
                "server": network.names.take(held.server),
            },
            calendar=self._calendar(known, periods, ample),
            **(
                rules.inherited_tables(network.imported, names, periods, False)[0]
                if self.follows_rules
                else {}
            ),
        )

    def _costs(self, horizon: Horizon) -> Costs:
        """A copy's distance always has some price, which `looks_like_forecast` looks for."""
        in_ms = replace(Costs(), delay=defaults.delay_price(horizon), copy_per_ms=self.push_price)
        costs = self.network.imported.costs if self.network.is_money else in_ms
        return replace(costs, copy_per_ms=max(costs.copy_per_ms, NEGLIGIBLE_COST))

    def _servers(self, known: Longs, catalogue_mb: float, ample: float) -> dict[str, Any]:
        network, servers = self.network, self.network.imported.servers
        prices = ("storage_per_gb_month", "egress_per_gb") * self.follows_rules
        return {
            "server": network.names.take(known),
            "disk_mb": np.where(known == 0, np.ceil(catalogue_mb) + 1, network.disk_mb[known]),
            "bandwidth_mbps": np.nan_to_num(network.bandwidth_mbps[known], posinf=ample),
            "copy_price": network.copy_price[known],
            **{
                name: pa.array(getattr(servers, name)[known], from_pandas=True)
                for name in ("latitude", "longitude")
            },
            **{name: getattr(servers, name)[known] for name in prices},
        }

    def _latency(self, known: Longs) -> dict[str, Any]:
        rtt, names = self.network.rtt_ms[np.ix_(known, known)], self.network.names.take(known)
        is_listed = np.triu(np.ones_like(rtt, np.bool_), 1) | (rtt != rtt.T) | np.diag(rtt.diagonal() > 0)
        source, target = np.nonzero(is_listed)
        return {"source": names.take(source), "target": names.take(target), "rtt_ms": rtt[source, target]}

    def _calendar(self, known: Longs, periods: int, ample: float) -> dict[str, Any] | None:
        bandwidth = self.network.bandwidth_mbps[known]
        if len(limited := known[(bandwidth > 0) & (bandwidth < ample)]) == 0:
            return None
        return {
            "server": self.network.names.take(limited),
            "period": np.full(len(limited), periods - 1),
            "bandwidth_mbps": np.full(len(limited), ample),
        }

    def _with_spare(self, contents: pa.Table, spare_mb: Floats, periods: int) -> pa.Table:
        """A site's spare disk is a content that appears there in period 1, and stays."""
        sites = self.network.names.filter(spare_mb > 0).to_pylist()
        fixed = {"first_period": 1, "last_period": periods - 1, "keep_origin": True, "min_replicas": 1}
        rows = [
            {
                "content": SPARE_NAME.format(site),
                "size_mb": mb,
                "origin": site,
                "max_replicas": np.inf,
                **fixed,
            }
            for site, mb in zip(sites, spare_mb[spare_mb > 0].tolist(), strict=True)
        ]
        return pa.concat_tables([contents, pa.Table.from_pylist(rows, contents.schema)]).combine_chunks()
