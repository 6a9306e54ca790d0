"""The schemas of the tables in an instance folder and in a plan folder."""

import math

from popray.cdn.model.instance import EVERY_PERIOD
from popray.io.limits import MAX_CONTENTS, MAX_SERVERS
from popray.io.tables.schema import POSITIVE, Column, Range, Schema

FORMAT = 1  # the version of plans, and of the other folders that popray writes
INSTANCE_FORMAT = 3  # the newest
# Placeholder for the last period, replaced once the horizon is known.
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
        Column("storage_per_gb_month", "number", required=False, default=0),
        Column("egress_per_gb", "number", required=False, default=0),
        Column("spare_mb", "number", required=False, default=0),
    ),
    MAX_SERVERS,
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
        Column("min_replicas", "number", required=False, default=1, allowed=Range(1, whole=True)),
        Column("max_replicas", "number", False, math.inf, Range(1, infinite=True, whole=True)),
    ),
    MAX_CONTENTS,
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
        Column("limit_ms", "number", required=False, default=math.inf, allowed=Range(infinite=True)),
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
RULES = Schema(
    "rules",
    (
        Column("rule", "name"),
        Column("server", "name"),
        Column("content", "text", required=False),
        Column("first_period", "period", required=False, default=0),
        Column("last_period", "period", required=False, default=LAST_PERIOD),
    ),
)
CALENDAR = Schema(
    "calendar",
    (
        Column("server", "name"),
        Column("period", "period"),
        Column("copy_price", "number", required=False),
        Column("bandwidth_mbps", "number", required=False),
    ),
)
GROUPS = Schema("groups", (Column("content", "name"), Column("member", "text", required=False)))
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
        # A negative fraction is a rule violation for the checker to report, not an input error.
        Column("fraction", "number", allowed=Range(low=-math.inf)),
    ),
)
