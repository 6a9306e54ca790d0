"""From requests to the next instance. `popray forecast` does this once, and a replay after every period."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats, Longs, Records
from popray.forecasting.forecaster import ExpectedDemand, Forecaster
from popray.forecasting.spare_disk import SpareDisk
from popray.forecasting.thin_demand import without_thin_demand
from popray.forecasting.window import Held, NamedContents, Window
from popray.importers.logs.demand import tail
from popray.importers.logs.request_log import RequestLog
from popray.io.text.name_lookup import find_names

TOP = 5000
_CELLS_AT_ONCE = 1 << 22
_CANDIDATE_DISKS = 1.25  # the contents that are worth planning would fill all disks so many times


class Planner:
    def __init__(self, window: Window, log: RequestLog, periods: int, top: int, leaves_spare: bool) -> None:
        """A content of the log is not looked at before its first request."""
        self._window, self._top, self._leaves_spare = window, top, leaves_spare
        self._catalogue = catalogue = NamedContents(log.names, log.size_mb)
        self._is_private, self._is_unsized = log.is_private, log.is_unsized
        self.network = network = window.network
        self.forecaster = Forecaster(catalogue.size_mb, len(network.disk_mb), window.period_seconds, periods)
        self._is_known: Flags = network.is_declared.copy()
        self._spare = SpareDisk()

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

    @property
    def seen(self) -> NamedContents:
        count = len(self.forecaster.next_period)
        return NamedContents(self._catalogue.names[:count], self._catalogue.size_mb[:count])

    def likely_demand(self, now: float, held: Held) -> ExpectedDemand:
        """The forecast for what is held or pinned, and the costliest of what might repay its space."""
        expected, imported = self.forecaster.next_period, self.network.imported
        likely = self._most_requested(expected * ~self._is_private[: len(expected)], _CANDIDATE_DISKS)
        cost = expected[likely] * (1.0 if self.network.is_money else self.seen.size_mb[likely])
        ruled = imported.contents.name.take(imported.rules.content[imported.rules.content >= 0])
        named: Longs = (
            np.append(held.content, find_names(ruled, self.seen.names)) if len(ruled) else held.content
        )
        chosen = np.union1d(likely[tail.costliest(cost, self._top)], named[named >= 0]).astype(np.int64)
        contents, counts = self.forecaster.demand(chosen, now)
        size_mb = np.append(self.seen.size_mb, 0.0).take(contents, mode="clip")  # the others have no demand
        return ExpectedDemand(contents, without_thin_demand(counts, size_mb, self.network.rtt_ms))

    def instance(
        self, catalogue: NamedContents, demand: ExpectedDemand, held: Held, tail_from: float | None = None
    ) -> tuple[Instance, Floats]:
        """Also returns the requests of each period.

        With `tail_from`, the time at which the horizon begins, all other contents that have been seen are one
        more content, which stays at the origin.
        """
        rest = np.setdiff1d(np.arange(0 if tail_from is None else len(self.seen.size_mb)), demand.contents)
        rows = np.append(demand.contents, rest)
        is_rest, size_mb = np.arange(len(rows)) >= len(demand.contents), catalogue.size_mb[rows]
        is_unsized = np.isin(rows, np.flatnonzero(self._is_unsized))
        candidates = tail.Candidates(catalogue.names.take(rows), size_mb, size_mb, rows, is_rest, is_unsized)
        contents = tail.grouped(candidates, ~is_rest, self._top, sorts=False)
        counts, requests = (np.pad(demand.counts, ((0, 0), (0, min(1, len(rest))), (0, 0))) for _ in range(2))
        step = max(1, _CELLS_AT_ONCE // counts[:, 0].size)
        for some in (rest[start : start + step] for start in range(0, len(rest), step)):
            forecast = self.forecaster.demand(some, tail_from or 0.0).counts
            requests[:, -1] += forecast.sum(axis=1)
            counts[:, -1] += np.einsum("pcs,c->ps", forecast, catalogue.size_mb[some]) / contents.size_mb[-1]
        is_known = self._is_known | counts.any(axis=(0, 1))
        is_known[held.server] = True
        held = Held(np.searchsorted(demand.contents, held.content), held.server)
        share = self._leaves_spare * self._spare.share
        instance = self._window.instance(contents, counts, requests, held, share, is_known)
        return instance, requests.sum(axis=(1, 2))

    @property
    def _disk_mb(self) -> Floats:
        return np.append(0.0, (self.network.disk_mb * self._is_known)[1:])

    def _most_requested(self, counts: Floats, disks: float) -> Longs:
        """The contents that fit a disk, most requested first, as far as they fill all disks so many times."""
        size_mb = self.seen.size_mb
        order = np.flatnonzero((counts > 0) & (size_mb <= self._disk_mb.max()))
        order = order[np.argsort(-counts[order], kind="stable")]
        before = np.cumsum(size_mb[order]) - size_mb[order]
        return order[before < disks * self._disk_mb[self._is_known].sum()]
