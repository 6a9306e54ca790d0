"""An instance, as validated columns. Servers, contents and requests are known by their row number.

Every array is C-contiguous and has exactly the annotated dtype; defaults are already filled in.
`docs/model.md` gives each column's meaning.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from popray.common.arrays import Flags, Floats, Ints

EVERY_PERIOD = EVERY_CONTENT = -1
MS_PER_KM = 0.015  # the default round trip per km of great circle
SECONDS_PER_MONTH = 730 * 3600
FORMAT_2 = {"format": 2}  # the metadata of a field that format 1 lacks
FORMAT_3 = {"format": 3}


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
    storage_per_gb_month: Floats = field(metadata=FORMAT_2)
    egress_per_gb: Floats = field(metadata=FORMAT_2)
    spare_mb: Floats = field(metadata=FORMAT_3)  # of the disk, that a plan leaves free from period 1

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
    min_replicas: Floats = field(metadata=FORMAT_2)  # whole numbers
    max_replicas: Floats = field(metadata=FORMAT_2)  # infinite where there is no limit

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
    limit_ms: Floats = field(metadata=FORMAT_2)  # likewise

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


@dataclass(frozen=True, eq=False)
class Rules:
    """Pins and bans; may be empty."""

    is_pin: Flags
    server: Ints
    content: Ints  # EVERY_CONTENT where none was given
    first_period: Ints
    last_period: Ints

    def __len__(self) -> int:
        return len(self.server)


@dataclass(frozen=True, eq=False)
class Calendar:
    """What replaces a server's own values in a period. At most one row for each pair; may be empty."""

    server: Ints
    period: Ints
    copy_price: Floats  # NaN where not given
    bandwidth_mbps: Floats  # likewise

    def __len__(self) -> int:
        return len(self.server)


@dataclass(frozen=True, eq=False)
class Groups:
    """The files that a content stands for, if it is a group; may be empty. No cost depends on them."""

    content: Ints
    member: pa.Array  # null in the one row of a group whose members have no names

    def __len__(self) -> int:
        return len(self.content)


NO_GROUPS = Groups(np.empty(0, np.int32), pa.nulls(0, pa.string()))
NO_RULES = Rules(np.empty(0, np.bool_), *np.empty((4, 0), np.int32))
NO_CALENDAR = Calendar(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0))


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
    rules: Rules = field(default=NO_RULES, metadata=FORMAT_2)
    calendar: Calendar = field(default=NO_CALENDAR, metadata=FORMAT_2)
    stated_format: int = 1  # in the file that it was read from
    groups: Groups = field(default=NO_GROUPS, metadata=FORMAT_3)
    is_forecast: bool = False  # its period 0 only says what is held, and a plan says what to do now

    @property
    def format(self) -> int:
        """The one that its file states, or a later one if it uses something which that lacks."""
        return max(self.stated_format, needed_format(self))

    def __repr__(self) -> str:
        return (
            f"<Instance: {len(self.servers):,} servers ({np.count_nonzero(self.servers.serving):,} serving), "
            f"{len(self.contents):,} contents, {len(self.requests):,} requests, {self.periods:,} periods>"
        )


def needed_format(instance: Instance) -> int:
    """The oldest format that can express the instance."""
    servers = instance.servers
    if (
        servers.spare_mb.any()
        or len(instance.groups)
        or instance.is_forecast > has_old_forecasts_shape(instance)
    ):
        return 3
    has_prices = servers.storage_per_gb_month.any() or servers.egress_per_gb.any()
    has_reach = np.isfinite(instance.requests.limit_ms).any()
    return 2 if has_prices or has_reach or has_placement_rules(instance) or len(instance.calendar) else 1


def has_placement_rules(instance: Instance) -> bool:
    """Whether there is a pin, a ban or a limit on some content's number of replicas."""
    contents = instance.contents
    return bool(
        len(instance.rules) or (contents.min_replicas > 1).any() or np.isfinite(contents.max_replicas).any()
    )


def by_period(instance: Instance, column: Literal["copy_price", "bandwidth_mbps"]) -> Floats:
    """[server, period] a column of the servers, with the calendar's values in place of their own."""
    values = np.repeat(getattr(instance.servers, column)[:, None], instance.periods, axis=1)
    calendar, given = instance.calendar, getattr(instance.calendar, column)
    rows = ~np.isnan(given)
    values[calendar.server[rows], calendar.period[rows]] = given[rows]
    return values


def usable_mb(instance: Instance) -> Floats:
    """[server, period] the disk that a plan may fill."""
    servers = instance.servers
    return servers.disk_mb[:, None] - servers.spare_mb[:, None] * (np.arange(instance.periods) > 0)


def bandwidth_mb(instance: Instance) -> Floats:
    """[server, period] the MB that it can send; 0 for a server with no disk."""
    has_disk = instance.servers.disk_mb[:, None] > 0
    return by_period(instance, "bandwidth_mbps") * instance.period_seconds / 8 * has_disk


def has_old_forecasts_shape(instance: Instance) -> bool:
    """Before format 3, that alone marked a forecast."""
    begins_idle = instance.periods > 1 and (instance.requests.period > 0).all()
    return bool(begins_idle and instance.contents.keep_origin.all() and instance.costs.copy_per_ms > 0)
