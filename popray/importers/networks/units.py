"""Units of time, and their spellings in flags, headers and values."""

import re

from popray.errors import InputError
from popray.io.text.names import quoted

MS_PER_UNIT = {"ms": 1.0, "s": 1000.0, "us": 0.001}
UNIT_SPELLINGS = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), "us"),
}
MAX_RTT_MS = 60_000  # a larger value is taken to mean a failed probe


def require_unit(unit: str | None) -> None:
    if unit is not None and unit not in MS_PER_UNIT:
        raise InputError(f"The unit is {quoted(unit)}. Use one of {', '.join(MS_PER_UNIT)}.")


def unit_in_header(header: str) -> str | None:
    """The unit at the end of a header such as `RTT (ms)`, `rtt_s` or `delayUs`, if any."""
    words = re.findall(r"[A-Z]?[a-zµμ]+|[A-Z]+", header)
    return UNIT_SPELLINGS.get(words[-1].lower()) if words else None
