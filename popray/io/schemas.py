"""The columns of popray's own tables: those of an instance, and those of a plan."""

import math

from popray.cdn.model.instance import EVERY_PERIOD
from popray.io.limits import MOST_CONTENTS, MOST_SERVERS
from popray.io.tables.schema import POSITIVE, Column, Range, Schema

FORMAT = 1  # of instances and of plans
# Stands for the horizon's last period until the horizon is known.
LAST_PERIOD = -1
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
