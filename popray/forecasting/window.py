"""The instance for a forecast: a window of periods with a margin at each end.

Period 0 ends now. It has what the servers hold, and no demand, so a plan's copies in it are what to do first.
The horizon follows. The last period stands for all the time after that, so that a replica is worth what it
will go on saving, and its bandwidth is ample, so that nothing is left unserved because the window ends.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from popray.cdn.initial.packing import fewest_valid
from popray.cdn.model.instance import Costs, Instance
from popray.cdn.model.rules import rules_in
from popray.common.arrays import Flags, Floats, Longs
from popray.forecasting.network import CacheNetwork
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.demand.tail import Grouped
from popray.importers.logs.instance import defaults, rules
from popray.importers.logs.sites import ORIGIN
from popray.io.instance.files import make_instance

_AMPLE = 2.0  # times the greatest demand in a period
_LEAST_WEIGHT = 0.1


class NamedContents(NamedTuple):
    names: pa.Array
    size_mb: Floats


class Held(NamedTuple):
    """One row for each replica, besides the origin's."""

    content: Longs
    server: Longs


class PinsAndBans(NamedTuple):
    pins: Held
    bans: Held


NOTHING_HELD = Held(*np.zeros((2, 0), np.int64))
NO_RULES = PinsAndBans(NOTHING_HELD, NOTHING_HELD)


class Cells(NamedTuple):
    """One row for each period, content and site with expected requests."""

    period: Longs
    row: Longs  # the content's, in the instance
    site: Longs
    counts: Floats
    requests: Floats  # the same, but for a group, whose count is in terms of its total size
    moved_ms: Floats  # how far from the site they are on average, with the thin demand that counts there

    @classmethod
    def of(cls, counts: Floats, first_row: int = 0) -> "Cells":
        """`counts` is [period, content, site]."""
        period, row, site = found = np.nonzero(counts)
        return cls(period, row + first_row, site, counts[found], counts[found], np.zeros(len(row)))

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        return cls(*map(np.concatenate, zip(cls.of(np.zeros((0, 0, 0))), *parts, strict=True)))


@dataclass(frozen=True)
class Window:
    network: CacheNetwork
    period_seconds: float
    push_price: float
    follows_rules: bool = True  # the imported instance's, and its prices of storage and egress

    def instance(
        self,
        contents: Grouped,
        cells: Cells,
        held: Held,
        own_rules: PinsAndBans,
        is_known: Flags,
        horizon_periods: int,
        periods_after: float,
        spare_share: Floats,
    ) -> Instance:
        """The instance has only the known servers. `held` and `own_rules` number the `contents`."""
        network, periods, known = self.network, horizon_periods + 2, np.flatnonzero(is_known)
        names, size_mb = contents.names, contents.size_mb
        period, row, site, counts, requests, moved_ms = cells
        earlier = network.imported if self.follows_rules else None
        horizon = Horizon(0, self.period_seconds, periods)
        ample = _AMPLE * 8 / self.period_seconds * np.bincount(period, counts * size_mb[row]).max(initial=1.0)
        is_wanted = np.isin(np.arange(len(names)), np.append(row, own_rules.pins.content))
        stretch = (horizon_periods + periods_after) / (horizon_periods + 1)
        is_copyable = contents.is_copyable | np.isin(np.arange(len(names)), held.content) | (earlier is None)
        replica_counts = rules.replica_counts(names, is_copyable, None, earlier)
        rules.require_room_for_replicas(
            np.where(is_wanted, replica_counts["min_replicas"], 1), size_mb, network.disk_mb[known]
        )
        held_mb = np.bincount(held.server, size_mb[held.content], len(is_known)).astype(np.float64)
        rates = defaults.rates(size_mb[row], horizon, requests / counts if network.is_money else None)
        limits = rules.request_limits(earlier, names, row, network.names, site)
        if moved_ms.any() and all(
            np.isinf(limits.get(name, np.inf)).all() for name in ("limit_ms", "max_delay_ms")
        ):
            # Merged demand costs its `moved_ms` even from a replica at its site, and no more from the origin.
            weight = (1 - moved_ms / network.rtt_ms[site, 0].clip(1e-9)).clip(_LEAST_WEIGHT)
            rates["min_rate_mbps"] = rates["min_rate_mbps"] * weight
            limits["access_ms"] = (limits.get("access_ms", 0.0) + moved_ms) / weight
        instance = make_instance(
            periods=periods,
            period_seconds=self.period_seconds,
            costs=self._costs(horizon),
            servers=self._servers(known, size_mb.sum(), held_mb[known], ample, stretch),
            contents={
                "content": names,
                "size_mb": size_mb,
                "origin": pa.repeat(ORIGIN, len(names)),
                "last_period": np.where(is_wanted, periods - 1, 0),
                "keep_origin": np.ones(len(names), np.bool_),
                **replica_counts,
            },
            requests={
                "content": names.take(row),
                "site": network.names.take(site),
                "period": period + 1,
                "count": counts,
                **(rates | limits),
            },
            latency=self._latency(known),
            replicas={"content": names.take(held.content), "server": network.names.take(held.server)},
            calendar=self._calendar(known, periods, ample),
            groups=contents.members,
            **rules.inherited_tables(earlier, names, periods, False)[0]
            if earlier
            else self._rule_table(own_rules, names),
        )
        return self._with_spare(replace(instance, is_forecast=True), known, spare_share[known])

    def _costs(self, horizon: Horizon) -> Costs:
        in_ms = replace(Costs(), delay=defaults.delay_price(horizon), copy_per_ms=self.push_price)
        return self.network.imported.costs if self.network.is_money else in_ms

    def _rule_table(self, own_rules: PinsAndBans, contents: pa.Array) -> dict[str, Any]:
        content, server = np.concatenate(own_rules, axis=1)
        kind = ["pin"] * len(own_rules.pins.content) + ["ban"] * len(own_rules.bans.content)
        table = {"rule": kind, "server": self.network.names.take(server), "content": contents.take(content)}
        return {"rules": table} if kind else {}

    def _servers(
        self, known: Longs, catalogue_mb: float, held_mb: Floats, ample: float, stretch: float
    ) -> dict[str, Any]:
        """The window stands for `stretch` times as long as its periods last."""
        network, servers = self.network, self.network.imported.servers
        prices = ("storage_per_gb_month", "egress_per_gb") * self.follows_rules
        disk = np.where(known == 0, np.ceil(catalogue_mb) + 1, network.disk_mb[known])
        excess = np.where(held_mb > disk * (1 + 1e-7), held_mb - disk, 0.0)
        return {
            "server": network.names.take(known),
            "disk_mb": disk + excess,
            "spare_mb": excess,
            "bandwidth_mbps": np.nan_to_num(network.bandwidth_mbps[known], posinf=ample),
            "copy_price": network.copy_price[known],
            **{
                name: pa.array(getattr(servers, name)[known], from_pandas=True)
                for name in ("latitude", "longitude")
            },
            "storage_per_gb_month": stretch * network.storage_price[known],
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

    def _with_spare(self, instance: Instance, known: Longs, share: Floats) -> Instance:
        """The share is of what the rules leave free. What is held beyond a shrunken disk is spare too."""
        disk = np.where(known > 0, self.network.disk_mb[known], 0.0)
        spare = instance.servers.spare_mb + share * disk
        if share.any() and ((instance.contents.min_replicas > 1).any() or instance.rules.is_pin.any()):
            rules = rules_in(instance, 1)
            needed = instance.contents.size_mb @ fewest_valid(
                instance, 1, rules, np.zeros_like(rules.required)
            )
            spare -= share * np.minimum(needed, disk)
        return replace(instance, servers=replace(instance.servers, spare_mb=spare))
