"""From requests to the next instance. A forecast does this once, and a replay after every period."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats, Longs, Records
from popray.forecasting.forecaster import Forecaster
from popray.forecasting.late_logs import LateLogs
from popray.forecasting.spare_disk import SpareDisk
from popray.forecasting.thin_demand import hub_ranks, merge_thin, thin_limit
from popray.forecasting.window import NO_RULES, Cells, Held, NamedContents, PinsAndBans, Window
from popray.importers.logs.demand import tail
from popray.importers.logs.request_log import by_period
from popray.io.text.name_lookup import find_names

TOP = 5000
_MOST_ROWS = 200_000  # of requests in an instance; beyond that, more demand counts as thin
_CANDIDATE_DISKS = 1.25  # the contents that are worth planning would fill all disks so many times


class RequestedContents(NamedTuple):
    """The contents in the order of their first requests."""

    names: pa.Array
    size_mb: Floats
    is_excluded: Flags  # it must stay at the origin
    is_unsized: Flags


class ExpectedDemand(NamedTuple):
    """The last period stands for all the time after the horizon."""

    contents: Longs  # sorted; the cells' rows number them
    cells: Cells


class Planner:
    SAVED: ClassVar = {"forecaster": "", "_spare": "", "late_logs": ""}

    def __init__(
        self, window: Window, catalogue: RequestedContents, periods: int, top: int, leaves_spare: bool | Flags
    ):
        """A content is not looked at before its first request. `leaves_spare` may be [site]."""
        self._window, self._catalogue, self._top, self._leaves_spare = window, catalogue, top, leaves_spare
        self.network = network = window.network
        self.forecaster = Forecaster(catalogue.size_mb, len(network.disk_mb), window.period_seconds, periods)
        self._is_known: Flags = network.is_declared.copy()
        self._spare, self.late_logs = SpareDisk(), LateLogs(len(network.disk_mb))

    def observe(self, requests: Records, period_end: float) -> None:
        self._is_known[requests["site"]] = True
        self.forecaster.observe(requests, period_end)

    def end_period(self, now: float) -> None:
        forecast = self.forecaster.next_period
        self.forecaster.end_period(now)
        if forecast.any():
            counts, size_mb = self.forecaster.last_period, self.seen.size_mb
            top = self._most_requested(counts, 1.0)
            forecast = np.pad(forecast, (0, len(counts) - len(forecast)))
            self._spare.learn(counts[top], forecast[top], size_mb[top])

    def learn(self, blocks: Iterable[Records], boundary: float, last_lines: Floats, now: float) -> None:
        """From requests in order of time, in periods of which one ends at `boundary`.

        `last_lines` is [site] the time of its last line before `now`, which tells whose logs are late.
        """

        def close(end: float) -> None:
            if len(missing := self.late_logs.stand_ins(self.forecaster, end, last_lines < end, now)):
                self.observe(missing, end)
            self.end_period(end)

        open_end = None
        for end, requests in by_period(blocks, self.forecaster.period_seconds, boundary):
            if open_end is not None and open_end != end:
                close(open_end)
            self.observe(requests, open_end := end)
            self.late_logs.observe(requests)
        if open_end is not None:
            close(open_end)

    @property
    def seen(self) -> NamedContents:
        count = len(self.forecaster.next_period)
        return NamedContents(self._catalogue.names[:count], self._catalogue.size_mb[:count])

    def likely_demand(self, now: float, wanted: Longs) -> ExpectedDemand:
        """For the `wanted` contents, those with rules, and the costliest of what might repay its space."""
        forecaster, imported = self.forecaster, self.network.imported
        expected = forecaster.next_period * ~self._catalogue.is_excluded[: len(forecaster.next_period)]
        likely = self._most_requested(expected, _CANDIDATE_DISKS)
        cost = expected[likely] * (1.0 if self.network.is_money else self.seen.size_mb[likely])
        ruled = imported.contents.name.take(imported.rules.content[imported.rules.content >= 0])
        named: Longs = np.append(wanted, find_names(ruled, self.seen.names)) if len(ruled) else wanted
        contents = np.union1d(likely[tail.costliest(cost, self._top)], named[named >= 0]).astype(np.int64)

        rtt_ms, traffic = self.network.rtt_ms, forecaster.locality.site_shares
        seen = contents[contents < len(expected)]
        content_mb, parts = expected[seen] * self.seen.size_mb[seen], []
        limit = thin_limit(content_mb, traffic[self._is_known], _MOST_ROWS / (forecaster.periods + 1))
        ranks = hub_ranks(rtt_ms, traffic * (limit > 0))
        for rows, counts in forecaster.demand(contents, now):
            counts[:, content_mb[rows] == 0] = 0.0
            moved_ms = merge_thin(counts, limit / content_mb[rows].clip(1e-200), ranks, rtt_ms)
            cells = Cells.of(counts, rows.start)
            parts.append(cells._replace(moved_ms=moved_ms[cells.row - rows.start, cells.site]))
        return ExpectedDemand(contents, Cells.joined(parts))

    def instance(
        self,
        catalogue: NamedContents,
        demand: ExpectedDemand,
        held: Held,
        tail_from: float | None = None,
        rules: PinsAndBans = NO_RULES,
    ) -> tuple[Instance, Floats]:
        """Also returns the requests of each period.

        With `tail_from`, the time at which the horizon begins, all other contents that have been seen are one
        more content, which stays at the origin.
        """
        forecaster, cells = self.forecaster, demand.cells
        rest = np.setdiff1d(np.arange(0 if tail_from is None else len(self.seen.size_mb)), demand.contents)
        rows = np.append(demand.contents, rest)
        is_rest, size_mb = np.arange(len(rows)) >= len(demand.contents), catalogue.size_mb[rows]
        is_unsized = np.isin(rows, np.flatnonzero(self._catalogue.is_unsized))
        candidates = tail.Candidates(catalogue.names.take(rows), size_mb, size_mb, rows, is_rest, is_unsized)
        contents = tail.grouped(candidates, ~is_rest, self._top, sorts=False)
        if tail_from is not None and len(rest):
            requests, rest_mb = np.zeros((2, forecaster.periods + 1, 1, len(self._is_known)))
            for some, counts in forecaster.demand(rest, tail_from):
                requests[:, 0] += counts.sum(axis=1)
                rest_mb[:, 0] += np.einsum("pcs,c->ps", counts, catalogue.size_mb[rest[some]])
            group = Cells.of(rest_mb / contents.size_mb[-1], len(demand.contents))
            cells = Cells.joined([cells, group._replace(requests=requests[group.period, 0, group.site])])
        is_known = self._is_known.copy()
        is_known[cells.site] = is_known[held.server] = True

        def in_instance(pairs: Held) -> Held:
            return Held(np.searchsorted(demand.contents, pairs.content), pairs.server)

        periods, after = forecaster.periods, forecaster.periods_after
        spare = np.where(is_known & self._leaves_spare, self._spare.share, 0.0)
        instance = self._window.instance(
            contents,
            cells,
            in_instance(held),
            PinsAndBans(*map(in_instance, rules)),
            is_known,
            periods,
            after,
            spare,
        )
        return instance, np.bincount(cells.period, cells.requests, forecaster.periods + 1).astype(np.float64)

    def saving_of(self, replicas: Held, now: float) -> float:
        """The share of the next period's cost that they should save, over using only the origin."""
        rtt_ms, size_mb, saved, cost = self.network.rtt_ms, self.seen.size_mb, 0.0, 1e-300
        for rows, counts in self.forecaster.demand(np.arange(len(size_mb)), now):
            saved_ms = np.zeros_like(counts[0])
            own = (replicas.content >= rows.start) & (replicas.content < rows.stop)
            np.maximum.at(
                saved_ms, replicas.content[own] - rows.start, (rtt_ms[:, :1] - rtt_ms).T[replicas.server[own]]
            )
            mb = counts[0] * size_mb[rows, None]
            saved, cost = saved + (mb * saved_ms).sum(), cost + (mb * rtt_ms[:, 0]).sum()
        return saved / cost

    def _most_requested(self, counts: Floats, disks: float) -> Longs:
        """The contents that fit a disk, most requested first, as far as they fill all disks so many times."""
        size_mb, disk_mb = self.seen.size_mb, (self.network.disk_mb * self._is_known)[1:]
        order = np.flatnonzero((counts > 0) & (size_mb <= disk_mb.max()))
        order = order[np.argsort(-counts[order], kind="stable")]
        before = np.cumsum(size_mb[order]) - size_mb[order]
        return order[before < disks * disk_mb.sum()]
