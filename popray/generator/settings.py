"""The generator's settings, and the families of instances that supply their defaults."""

import math
from dataclasses import dataclass
from typing import Any, Self

from popray.common.arguments import checked_number, refusal, require_choice
from popray.errors import InputError
from popray.io.limits import require_size


@dataclass(frozen=True)
class Family:
    disk_share: float  # a typical disk, as a share of the whole catalogue
    headroom: float  # a typical server's bandwidth ÷ the mean demand on one server
    crowd_share: float = 0.0  # the share of requests that are in a flash crowd for one new content
    is_operator_day: bool = False  # a CDN's day: one origin, a long-tailed catalogue, evening peaks
    contents: int = 12
    periods: int = 30
    requests_per_server: int = 70
    latency: str = "varying"


FAMILIES = {
    "roomy": Family(disk_share=1.2, headroom=6.2),
    "disk": Family(disk_share=0.28, headroom=6.2),
    "tight": Family(disk_share=0.28, headroom=1.95),
    "flash": Family(disk_share=0.28, headroom=2.65, crowd_share=0.2),
    "catalogue": Family(
        disk_share=0.06,
        headroom=1.8,
        is_operator_day=True,
        contents=2000,
        periods=12,
        requests_per_server=16_000,
        latency="coordinates",
    ),
}
TOPOLOGIES = ("nearest", "scale-free", "small-world", "tree")
GEOGRAPHIES = ("clustered", "uniform")
BANDWIDTH_REGIONS = ("all", "east", "west")
LATENCIES = ("varying", "static", "coordinates")

_MAX_COUNTS = {"servers": 1_000_000, "contents": 10_000_000, "periods": 100_000}
_MAX_REQUESTS = 200_000_000


@dataclass(frozen=True)
class GeneratorSettings:
    servers: int
    seed: int
    family: Family
    contents: int
    periods: int
    requests_per_server: int
    latency: str
    topology: str = "nearest"
    geography: str = "clustered"
    bandwidth_factor: float = 1.0
    bandwidth_region: str = "all"
    prices: bool = False
    rules: bool = False

    @classmethod
    def of(cls, family: str, **given: Any) -> Self:
        """The family supplies those of its settings that are left out or None."""
        require_choice("family", family, FAMILIES)
        for name in ("contents", "periods", "requests_per_server", "latency"):
            if given.get(name) is None:
                given[name] = getattr(FAMILIES[family], name)
        return cls(family=FAMILIES[family], **given)

    def __post_init__(self) -> None:
        for name in (*_MAX_COUNTS, "seed", "requests_per_server"):
            low, high = int(name in _MAX_COUNTS), _MAX_COUNTS.get(name, math.inf)
            object.__setattr__(self, name, checked_number(name, getattr(self, name), low, high, whole=True))
        if self.requests > _MAX_REQUESTS:
            raise InputError(
                f"That would be {self.requests:,} requests, and at most {_MAX_REQUESTS:,} can be generated. "
                "Ask for fewer servers, or fewer requests per server."
            )
        require_size(servers=self.servers, contents=self.contents, periods=self.periods, where="the instance")
        require_choice("topology", self.topology, TOPOLOGIES)
        require_choice("geography", self.geography, GEOGRAPHIES)
        require_choice("latency", self.latency, LATENCIES)
        require_choice("bandwidth_region", self.bandwidth_region, BANDWIDTH_REGIONS)
        for name in ("prices", "rules"):
            if getattr(self, name) not in (True, False):
                raise refusal(name, getattr(self, name), "True or False")
        checked_number("bandwidth_factor", self.bandwidth_factor, 1e-6, 1e6)

    @property
    def requests(self) -> int:
        return self.servers * self.requests_per_server

    @property
    def period_seconds(self) -> float:
        return 24 * 3600 / self.periods if self.family.is_operator_day else 60
