"""From requests to the next instance. `popray forecast` does this once, and a replay after every period."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats, Longs, Records
from popray.forecasting.forecaster import ExpectedDemand, Forecaster
from popray.forecasting.spare_disk import SpareDisk
from popray.forecasting.thin_demand import without_thin_demand
from popray.forecasting.window import Held, NamedContents, Window

TOP = 5000
_CANDIDATE_DISKS = 1.25  # the contents that are worth planning would fill all disks so many times


class Planner:
    def __init__(
        self, window: Window, catalogue: NamedContents, periods: int, top: int, leaves_spare: bool
    ) -> None:
        """A content of the catalogue is not looked at before its first request."""
        self._window, self._catalogue, self._top, self._leaves_spare = window, catalogue, top, leaves_spare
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
        """The forecast for what is held, and for the contents that might repay a place on a disk."""
        likely = self._most_requested(self.forecaster.next_period, _CANDIDATE_DISKS)
        contents, counts = self.forecaster.demand(np.union1d(likely[: self._top], held.content), now)
        size_mb = np.append(self.seen.size_mb, 0.0).take(contents, mode="clip")  # the others have no demand
        return ExpectedDemand(contents, without_thin_demand(counts, size_mb, self.network.rtt_ms))

    def instance(self, catalogue: NamedContents, demand: ExpectedDemand, held: Held) -> Instance:
        is_known = self._is_known | demand.counts.any(axis=(0, 1))
        is_known[held.server] = True
        spare_mb = self._leaves_spare * self._spare.share * self._disk_mb
        return self._window.instance(catalogue, demand, held, spare_mb, is_known)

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
