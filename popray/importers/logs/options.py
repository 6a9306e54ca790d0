"""The options of a log import, validated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

import pyarrow as pa

from popray.common.arguments import checked_number
from popray.errors import InputError
from popray.importers.logs.fields.aliases import ALIASES
from popray.importers.logs.fields.timestamps import fixed_zone, is_time_format, read_times
from popray.importers.logs.formats.format_strings import FormatString
from popray.importers.logs.formats.format_syntax import parse_format
from popray.io.text.names import quoted, suggestion

_MAX_VALUE = 1e15
_COUNTS = ("period", "top", "min_replicas")
_MONEY = ("storage_per_gb_month", "egress_per_gb", "copy_per_gb", "ms_price")


@dataclass(frozen=True)
class LogOptions:
    """Each field is the flag of the same name. None lets the importer choose, and report its choice."""

    period: float | None = None
    start: str | datetime | None = None
    end: str | datetime | None = None
    top: int = 2000
    disk: float | None = None
    bandwidth: float | None = None
    copy_price: float | None = None
    origin: str | None = None
    site: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    date_format: str | None = None
    keep_query: bool = False
    ignore_host: bool = False
    storage_per_gb_month: float | None = None
    egress_per_gb: float | None = None
    copy_per_gb: float | None = None
    ms_price: float | None = None
    min_replicas: int | None = None
    log_format: str | None = None
    default_rtt: float | None = None
    keep_repeats: bool = False
    skip_unreadable: bool = False

    def __post_init__(self) -> None:
        for name in (*_COUNTS, "disk", "bandwidth", "copy_price", "default_rtt", *_MONEY):
            if (value := getattr(self, name)) is not None or name == "top":
                checked_number(name, value, int(name in _COUNTS), _MAX_VALUE, whole=name in _COUNTS)
        if self.copy_price is not None and self.copy_per_gb is not None:
            raise InputError("--copy-price (per MB) and --copy-per-gb both price a copy. Keep one of them.")
        for name in self.columns:
            if name not in ALIASES:
                raise InputError(
                    f"--column names the field {quoted(name)}{suggestion(name, ALIASES)}. "
                    f"The fields are {', '.join(ALIASES)}."
                )
        if self.site is not None and not (self.site.strip() and self.site.isprintable()):
            raise InputError(f"site (--site) is {quoted(self.site)}. Give a name, such as FRA.")
        if self.date_format is not None and not is_time_format(self.date_format):
            raise InputError(
                f"date_format (--date-format) is {quoted(self.date_format)}. Write it like %d/%m/%Y."
            )
        _ = self.format_string  # so that a bad one is refused before any file is read
        if self.window[0] >= self.window[1]:
            raise InputError("--end is not after --start. Swap or correct them.")

    @property
    def copy_per_mb(self) -> float | None:
        return self.copy_price if self.copy_per_gb is None else self.copy_per_gb / 1000

    @cached_property
    def format_string(self) -> FormatString | None:
        """None if the format is detected, as it is for "common" and the other names of standard formats."""
        if self.log_format is None or self.log_format in ("common", "combined", "vhost_combined"):
            return None
        return FormatString(parse_format(self.log_format))

    @cached_property
    def zone(self) -> tzinfo:
        """The time zone of timestamps that state none."""
        if self.timezone is None:
            return UTC
        try:
            return fixed_zone(self.timezone) or ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"timezone (--timezone) is {quoted(self.timezone)}. Give one such as Europe/Lisbon or +02:00."
            ) from None

    @cached_property
    def window(self) -> tuple[float, float]:
        """The half-open interval [start, end) to import, in Unix time."""
        return self._unix_time("start", -math.inf), self._unix_time("end", math.inf)

    def _unix_time(self, name: str, default: float) -> float:
        zone, value = self.zone, getattr(self, name)
        if value is None:
            return default
        seconds = float(read_times(pa.array([str(value)]), zone, self.date_format).seconds[0])
        if math.isnan(seconds):
            raise InputError(
                f"{name} (--{name}) is {quoted(value)}. Write it like 2026-03-02 or 2026-03-02T06:00+01:00."
            )
        return seconds // 1
