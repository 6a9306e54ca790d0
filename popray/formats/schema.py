"""What each table holds: its columns, their kinds, ranges and defaults."""

import math
from dataclasses import dataclass
from typing import Literal

from popray.cdn.instance import EVERY_PERIOD
from popray.formats.limits import MOST_CONTENTS, MOST_ROWS, MOST_SERVERS

FORMAT = 1  # of instances and of plans
LARGEST_WHOLE = 2**31 - 1

# Stands for the horizon's last period until the horizon is known.
LAST_PERIOD = -1


@dataclass(frozen=True)
class Range:
    """The numbers that a column or a setting allows. NaN is in no range."""

    low: float = 0.0
    high: float = math.inf
    above_low: bool = False
    infinite: bool = False

    def __str__(self) -> str:
        if math.isfinite(self.high):
            return f"from {self.low:,.0f} to {self.high:,.0f}"
        if math.isinf(self.low):
            return "that is finite"
        bound = f"above {self.low:g}" if self.above_low else f"of at least {self.low:g}"
        return bound if self.infinite else f"{bound}, and finite"


POSITIVE = Range(above_low=True)


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["name", "text", "number", "period", "flag"]  # optional text defaults to ""
    required: bool = True
    default: float = math.nan  # of an optional column; an optional name defaults to its row's number
    allowed: Range = Range()
    aliases: tuple[str, ...] = ()  # other headers that it may have, the best first

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "period")


@dataclass(frozen=True)
class Schema:
    name: str
    columns: tuple[Column, ...]
    most_rows: int = MOST_ROWS

    @property
    def required(self) -> list[str]:
        return [column.name for column in self.columns if column.required]

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]


SERVERS = Schema(
    "servers",
    (
        Column("server", "name"),
        Column("disk_mb", "number"),
        Column("bandwidth_mbps", "number"),
        Column("copy_price", "number", required=False, default=1),
        Column("latitude", "number", required=False, allowed=Range(-90, 90)),
        Column("longitude", "number", required=False, allowed=Range(-180, 180)),
    ),
    MOST_SERVERS,
)
CONTENTS = Schema(
    "contents",
    (
        Column("content", "name"),
        Column("size_mb", "number", allowed=POSITIVE),
        Column("origin", "name"),
        Column("first_period", "period", required=False, default=0),
        Column("last_period", "period", required=False, default=LAST_PERIOD),
        Column("keep_origin", "flag", required=False, default=False),
    ),
    MOST_CONTENTS,
)
REQUESTS = Schema(
    "requests",
    (
        Column("request", "name", required=False),
        Column("content", "name"),
        Column("site", "name"),
        Column("period", "period"),
        Column("max_rate_mbps", "number", allowed=POSITIVE),
        Column("count", "number", required=False, default=1),
        Column("min_rate_mbps", "number", required=False, default=1),
        Column("access_ms", "number", required=False, default=0),
        Column("max_delay_ms", "number", required=False, default=math.inf, allowed=Range(infinite=True)),
    ),
)
LATENCY = Schema(
    "latency",
    (
        Column("source", "name"),
        Column("target", "name"),
        Column("rtt_ms", "number"),
        Column("period", "period", required=False, default=EVERY_PERIOD),
    ),
)
REPLICAS = Schema("replicas", (Column("content", "name"), Column("server", "name")))

PLACEMENT = Schema(
    "placement",
    (
        Column("content", "name"),
        Column("server", "name"),
        Column("first_period", "period"),
        Column("last_period", "period"),
    ),
)
DELIVERIES = Schema(
    "deliveries",
    (
        Column("request", "name"),
        Column("server", "name"),
        Column("period", "period"),
        # A negative fraction is a broken rule, for the checker to report, and not bad input.
        Column("fraction", "number", allowed=Range(low=-math.inf)),
    ),
)
