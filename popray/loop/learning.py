"""Bringing the forecast up to now, from where the last turn left it."""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from popray.common.arrays import Floats, Longs, Records
from popray.forecasting.late_logs import LEAST_MISSED, LONGEST_DELAY, last_lines
from popray.forecasting.planner import Planner
from popray.forecasting.state import arrays_of, restore
from popray.io.text.name_lookup import find_names
from popray.loop.memory import Memory
from popray.loop.new_requests import NewRequests

_OPEN_PERIODS = 2  # in which every site's lines may still arrive; a site that lags holds more of them open


class Learning:
    """`order` lists the origin's contents as the planner numbers them: by their first requests."""

    def __init__(
        self, memory: Memory, new: NewRequests, originals: pa.Array, servers: list[str], until: float
    ):
        self._memory, self._new, self._until, self._servers = memory, new, until, servers
        content = find_names(pa.array(memory.contents, pa.string()), originals).astype(np.int64)
        site = find_names(pa.array(memory.servers, pa.string()), pa.array(servers))
        recent = memory.recent.copy()
        recent["content"], recent["site"] = content[recent["content"]], site[recent["site"]]
        self._recent = recent[(recent["content"] >= 0) & (recent["site"] >= 0)]
        self._kept = np.flatnonzero(content[: len(memory.learnt.get("forecaster.next_period", ()))] >= 0)

        first, self.requests, self.too_late = np.full(len(originals), np.inf), 0, 0
        for block in new.blocks():
            self.requests += int(block["requests"].sum())
            self.too_late += int(block["requests"][block["time"] < memory.settled].sum())
        for block in self._blocks():
            np.minimum.at(first, block["content"], block["time"])
        first[content[self._kept]] = np.arange(-len(self._kept), 0)
        self.order: Longs = np.argsort(first, kind="stable")
        self.requested = int(np.count_nonzero(first < np.inf))
        self.last_lines = last_lines((block[block["time"] < until] for block in self._blocks()), len(servers))
        self.now = math.floor(max(self.last_lines.max(), memory.settled - 1, -1)) + 1

    def teach(self, planner: Planner, period: float) -> tuple[dict[str, np.ndarray], float, Records]:
        """Returns what the next turn starts from: the forecast, its time, and the later requests."""
        memory, number, later = self._memory, np.argsort(self.order), [self._recent[:0]]
        if memory.learnt:
            sites = find_names(pa.array(self._servers), pa.array(memory.servers)).astype(np.int64)
            restore(planner, memory.learnt, self._kept, sites)
        settled = max(memory.settled, self._settling_time(period) // period * period)

        def earlier() -> Iterator[Records]:
            for block in self._blocks():
                block["content"] = number[block["content"]]
                later.append(block[block["time"] >= settled])
                yield block[block["time"] < settled]

        planner.learn(earlier(), 0.0, self.last_lines, self.now)
        learnt, recent = arrays_of(planner), np.concatenate(later, dtype=self._recent.dtype)
        planner.learn([recent[recent["time"] < self._until]], self.now, self.last_lines, self.now)
        return learnt, settled, recent

    def _settling_time(self, period: float) -> float:
        lines: Floats = np.zeros(len(self._servers))
        for block in self._blocks():
            lines += np.bincount(block["site"], block["requests"], len(lines))
        is_awaited = (lines >= LEAST_MISSED) & (self.last_lines > self.now - LONGEST_DELAY)
        return float(self.last_lines[is_awaited].min(initial=self.now)) - _OPEN_PERIODS * period

    def _blocks(self) -> Iterator[Records]:
        """The requests that are not settled, in order of time."""
        recent = self._recent
        for block in self._new.blocks():
            block = block[block["time"] >= self._memory.settled]
            due = np.searchsorted(recent["time"], block["time"][-1] if len(block) else -math.inf, "right")
            yield np.insert(block, np.searchsorted(block["time"], recent["time"][:due]), recent[:due])
            recent = recent[due:]
        yield recent.copy()
