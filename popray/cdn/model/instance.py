"""An instance, as validated columns. Servers, contents and requests are known by their row number.

Every array is C-contiguous and has exactly the annotated dtype; defaults are already filled in.
`docs/model.md` gives each column's meaning.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from popray.common.arrays import Flags, Floats, Ints

EVERY_PERIOD = -1
MS_PER_KM = 0.015  # the default round trip per km of great circle


@dataclass(frozen=True)
class Costs:
    delay: float = 1.0
    miss: float = 1000.0
    late_per_ms: float = 1.0
    backlog_factor: float = 2.0
    unserved_factor: float = 100.0
    copy_per_ms: float = 0.0


@dataclass(frozen=True, eq=False)
class Servers:
    name: pa.Array
    disk_mb: Floats
    bandwidth_mbps: Floats
    copy_price: Floats
    latitude: Floats  # NaN where not given
    longitude: Floats

    def __len__(self) -> int:
        return len(self.disk_mb)

    @cached_property
    def serving(self) -> Flags:
        return (self.disk_mb > 0) & (self.bandwidth_mbps > 0)


@dataclass(frozen=True, eq=False)
class Contents:
    name: pa.Array
    size_mb: Floats
    origin: Ints
    first_period: Ints
    last_period: Ints
    keep_origin: Flags

    def __len__(self) -> int:
        return len(self.size_mb)


@dataclass(frozen=True, eq=False)
class Requests:
    name: pa.Array
    content: Ints
    site: Ints
    period: Ints
    max_rate_mbps: Floats
    count: Floats
    min_rate_mbps: Floats
    access_ms: Floats
    max_delay_ms: Floats  # infinite where there is no limit

    def __len__(self) -> int:
        return len(self.content)


@dataclass(frozen=True, eq=False)
class Latency:
    """The listed round trips, at most one row for each (source, target, period)."""

    source: Ints
    target: Ints
    rtt_ms: Floats
    period: Ints  # EVERY_PERIOD where none was given


@dataclass(frozen=True, eq=False)
class Replicas:
    """What is held in a content's first period besides the origin's copy. No repeats; may be empty."""

    content: Ints
    server: Ints


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A network, a catalogue and their demand. Made by `read_instance`, `make_instance` or `generate`."""

    periods: int
    period_seconds: float
    ms_per_km: float
    costs: Costs
    servers: Servers
    contents: Contents
    requests: Requests
    latency: Latency | None  # None: round trips come from the coordinates
    replicas: Replicas
    source: str | None = None  # the folder it was read from

    def __repr__(self) -> str:
        return (
            f"<Instance: {len(self.servers):,} servers ({np.count_nonzero(self.servers.serving):,} serving), "
            f"{len(self.contents):,} contents, {len(self.requests):,} requests, {self.periods:,} periods>"
        )
