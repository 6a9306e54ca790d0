"""Running policies over one log, side by side. Their kernels release the GIL, so workers are threads."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from popray.common.arrays import Floats, Records, concatenated_ranges
from popray.forecasting.network import CacheNetwork
from popray.importers.logs.request_log import RequestLog, by_period
from popray.replaying.event_file import EventFile
from popray.replaying.policy import Policy
from popray.replaying.tally import Tally

_REPORT_SECONDS = 0.2
# A line's first requests are taken one by one, and the rest in runs that double.
_RUN_STARTS = np.concatenate([np.arange(32), 2 ** np.arange(5, 62)])


def _one_by_one(lines: Records) -> Records:
    """A policy may keep the answer to any of a line's requests, and then serves the later ones itself."""
    runs = np.searchsorted(_RUN_STARTS, lines["requests"])
    requests = np.repeat(lines, runs)
    run = concatenated_ranges(0 * runs, runs)
    length = np.minimum(_RUN_STARTS[run + 1], requests["requests"]) - _RUN_STARTS[run]
    requests["weight"] = requests["weight"] / requests["requests"] * length
    requests["requests"] = length
    return requests


@dataclass(frozen=True)
class ReplayRunner:
    log: RequestLog
    network: CacheNetwork
    every: float  # seconds
    since: float  # the time from which costs count
    push_price: float
    folder: Path

    def run(
        self, policies: Mapping[str, Policy], workers: int, on_progress: Callable[[dict[str, float]], object]
    ) -> dict[str, Tally]:
        """`on_progress` gets the share of the log that each policy has served."""
        done, stopped = dict.fromkeys(policies, 0.0), threading.Event()
        with ThreadPoolExecutor(workers, "popray") as threads:
            try:
                # The last policies are the slowest, so they begin first.
                runs = {
                    name: threads.submit(self._replay, name, policies[name], done, stopped)
                    for name in reversed(list(policies))
                }
                while (waited := wait(runs.values(), _REPORT_SECONDS, FIRST_EXCEPTION)).not_done:
                    for ended in waited.done:
                        ended.result()
                    on_progress(dict(done))
                return {name: runs[name].result() for name in policies}
            finally:
                stopped.set()

    def _replay(self, name: str, policy: Policy, done: dict[str, float], stopped: threading.Event) -> Tally:
        log, period_end, rows = self.log, None, 0
        tally = Tally(log.size_mb, self.network.rtt_ms, self.since, log.last, self.push_price)

        def take_events(times: Floats, served: np.ndarray) -> None:
            """Each has the time of the request by which so many had been `served`."""
            while policy.events:
                file.add(events := policy.events.pop(0))
                tally.add_events(events, times.take(np.searchsorted(served, events["after"]), mode="clip"))

        with closing(EventFile(self.folder / name, self.network.names, log.names)) as file:
            for end, requests in by_period(map(_one_by_one, log.blocks()), self.every):
                if stopped.is_set():
                    break
                pushed_mb = None if period_end in (None, end) else policy.end_period(period_end)
                take_events(requests["time"][:1], np.zeros(1))
                tally.add(end, pushed_mb, requests, policy.serve(requests, end))
                take_events(requests["time"], rows + np.cumsum(requests["requests"]))
                period_end, rows = end, rows + int(requests["requests"].sum())
                done[name] = rows / log.requests
        return tally
