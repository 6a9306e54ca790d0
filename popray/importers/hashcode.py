"""Files of Google Hash Code 2017's "Streaming videos", converted to instances with the same best placements.

In the first of two periods the caches copy what they like for free, and in the second they serve. Bandwidth
is ample, so a plan costs the sum of its requests' latencies.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from popray.errors import InputError
from popray.importers.imported import Imported
from popray.io.instance.files import make_instance
from popray.io.text.names import quoted
from popray.io.text.streams import read_text

_UNUSABLE_MS = 10_000  # from an endpoint to a cache that it is not connected to
_DATA_CENTRE = "data-centre"


class _Lines:
    """Reads a file's lines of whole numbers in turn."""

    def __init__(self, path: Path) -> None:
        self._path, self._number = path, 1
        lines = enumerate(map(str.split, read_text(path).split("\n")), 1)
        self._rest: Iterator[tuple[int, list[str]]] = (line for line in lines if line[1])

    def read(self, what: str, *ranges: range) -> list[int]:
        self._number, words = next(self._rest, (self._number, []))
        if not words:
            raise self._error(f"the file ends before {what}. Check the counts, and that it is complete")
        if len(words) != len(ranges):
            raise self._error(
                f"{what} should be {len(ranges):,} numbers, not {len(words):,}. Check the counts"
            )
        for word, allowed in zip(words, ranges, strict=True):
            if not re.fullmatch("[0-9]{1,18}", word) or int(word) not in allowed:
                raise self._error(
                    f"{quoted(word)} is in {what}. Make it a whole number from {allowed.start} to "
                    f"{allowed.stop - 1:,}"
                )
        return [int(word) for word in words]

    def require_end(self) -> None:
        self._number, words = next(self._rest, (self._number, []))
        if words:
            raise self._error("this comes after the last request. Check the counts in the first line")

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self._number}: {problem}.")


def read_hashcode(path: str | os.PathLike[str]) -> Imported:
    """Raises `InputError` for a bad file."""
    lines, positive, ms = _Lines(Path(path)), range(1, 10**9 + 1), range(_UNUSABLE_MS)
    most = (range(1, limit + 1) for limit in (10**6, 10**4, 10**8, 10**4))
    videos, endpoints, rows, caches, disk = lines.read("the counts and a cache's size", *most, positive)
    size = np.array(lines.read("the videos' sizes", *[positive] * videos))
    latency = np.full((endpoints, caches + 1), _UNUSABLE_MS)  # the last is to the data centre
    for endpoint, own in enumerate(latency):
        own[-1], connected = lines.read(f"the line of endpoint {endpoint}", ms, range(caches + 1))
        for _ in range(connected):
            cache, rtt = lines.read(f"a cache of endpoint {endpoint}", range(caches), ms)
            own[cache] = min(own[cache], rtt)
    row = range(videos), range(endpoints), positive
    video, site, count = np.array([lines.read("a request", *row) for _ in range(rows)]).T
    lines.require_end()

    stores, sites = [*_names("cache", caches), _DATA_CENTRE], np.array(_names("endpoint", endpoints))
    contents, ample = np.array(_names("video", videos)), 2 * (count @ size[video].astype(float))
    instance = make_instance(
        periods=2,
        period_seconds=8,
        servers={
            "server": [*stores, *sites],
            "disk_mb": np.repeat([disk, size.sum(), 0], [caches, 1, endpoints]),
            "bandwidth_mbps": np.repeat([ample, 0], [len(stores), endpoints]),
            "copy_price": np.zeros(len(stores) + endpoints),
        },
        contents={
            "content": contents,
            "size_mb": size,
            "origin": [_DATA_CENTRE] * videos,
            "keep_origin": [True] * videos,
        },
        requests={
            "content": contents[video],
            "site": sites[site],
            "period": np.ones(rows, int),
            "max_rate_mbps": size[video],
            "count": count,
        },
        latency={
            "source": sites.repeat(len(stores)),
            "target": stores * endpoints,
            "rtt_ms": latency.ravel(),
        },
    )
    requests, uncached = int(count.sum()), int(count @ latency[site, -1])
    score = f"the contest's score is ({uncached} - cost) * 1000 / {requests}, rounded down"
    read = {"videos": videos, "endpoints": endpoints, "caches": caches}
    return Imported(instance, read | {"requests": requests, "uncached_cost": uncached}, {}, {"score": score})


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind}-{number}" for number in range(count)]
