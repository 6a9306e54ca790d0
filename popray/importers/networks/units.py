"""Units of time, as flags, headers and values spell them."""

import re

from popray.errors import InputError
from popray.io.text.names import quoted

MS_IN = {"ms": 1.0, "s": 1000.0, "us": 0.001}
SPELLINGS = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), "us"),
}
LONGEST_MS = 60_000  # a greater value marks a probe that failed


def require_unit(unit: str | None) -> None:
    if unit is not None and unit not in MS_IN:
        raise InputError(f"The unit is {quoted(unit)}. Use one of {', '.join(MS_IN)}.")


def unit_in(header: str) -> str | None:
    """Of a header such as `RTT (ms)`, `rtt_s` or `delayUs`."""
    words = re.findall(r"[A-Z]?[a-zµμ]+|[A-Z]+", header)
    return SPELLINGS.get(words[-1].lower()) if words else None
