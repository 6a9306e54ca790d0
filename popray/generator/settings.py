"""The generator's settings, and the families of instances that supply their defaults."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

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
        _require_choice("family", family, FAMILIES)
        for name in ("contents", "periods", "requests_per_server", "latency"):
            if given.get(name) is None:
                given[name] = getattr(FAMILIES[family], name)
        return cls(family=FAMILIES[family], **given)

    def __post_init__(self) -> None:
        for name in ("servers", "contents", "periods", "seed", "requests_per_server"):
            value, minimum = getattr(self, name), 1 if name in _MAX_COUNTS else 0
            if not isinstance(value, Integral) or value < minimum:
                raise InputError(f"{name} is {value!r}. It must be a whole number of at least {minimum}.")
            if name in _MAX_COUNTS and int(value) > _MAX_COUNTS[name]:
                raise InputError(f"{name} is {value:,}. Ask for at most {_MAX_COUNTS[name]:,}.")
        if self.requests > _MAX_REQUESTS:
            raise InputError(
                f"That would be {self.requests:,} requests, and at most {_MAX_REQUESTS:,} can be generated. "
                "Ask for fewer servers, or fewer requests per server."
            )
        require_size(servers=self.servers, contents=self.contents, periods=self.periods, where="the instance")
        _require_choice("topology", self.topology, TOPOLOGIES)
        _require_choice("geography", self.geography, GEOGRAPHIES)
        _require_choice("latency", self.latency, LATENCIES)
        _require_choice("bandwidth_region", self.bandwidth_region, BANDWIDTH_REGIONS)
        for name in ("prices", "rules"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. It must be true or false.")
        if not isinstance(self.bandwidth_factor, Real) or not 1e-6 <= float(self.bandwidth_factor) <= 1e6:
            raise InputError(
                f"bandwidth_factor is {self.bandwidth_factor!r}. It must be a number from 0.000001 to "
                "1,000,000, such as 0.3 for an outage."
            )

    @property
    def requests(self) -> int:
        return self.servers * self.requests_per_server

    @property
    def period_seconds(self) -> float:
        return 24 * 3600 / self.periods if self.family.is_operator_day else 60


def _require_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f'{name} is "{value}". Choose one of {", ".join(choices)}.')
