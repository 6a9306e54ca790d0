"""Units of time, and their spellings in flags, headers and values."""

import re

from popray.io.text.units import TIME_UNITS

STATISTICS = ("median", "avg", "average", "mean", "p50", "min")
_TIME_WORD = f"(?:rtt|trip|time|latency|latencies|ping|delay|{'|'.join(STATISTICS)})"
_AMBIGUOUS_SPELLINGS = ("s", "us")  # as in "Site(s)" and "City (US)"
# A lone "s" is left out, because "delays" is a plural.
_JOINED_UNIT = re.compile(f"{_TIME_WORD}({'|'.join(unit for unit in TIME_UNITS if unit != 's')})$")
MAX_RTT_MS = 60_000  # a larger value is taken to mean a failed probe


def unit_in_header(header: str) -> str | None:
    """The unit at the end of a header of times, such as `RTT (ms)`, `rtt_s`, `delayUs` or `rttus`."""
    words = _words(header)
    if words and words[-1] in TIME_UNITS:
        return TIME_UNITS[words[-1]]
    joined = _JOINED_UNIT.search(header.lower())
    return TIME_UNITS[joined[1]] if joined else None


def unit_in_corner(corner: str) -> str | None:
    """A corner cell may describe the labels, so `s` and `us` count only alone or after a word for time."""
    words = _words(corner)
    if not words or words[-1] not in _AMBIGUOUS_SPELLINGS:
        return unit_in_header(corner)
    is_country = words[-1] == "us" and "US" in corner and (len(words) == 1 or not corner.isupper())
    is_unit = len(words) == 1 or re.search(f"{_TIME_WORD}s?(?: in)?$", " ".join(words[:-1]))
    return words[-1] if is_unit and not is_country else None


def _words(header: str) -> list[str]:
    """`RTTms` and `delayUs` have two words each, and the plural `RTTs` has one."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-zµμ]+|[A-Z]+(?:s(?![a-z]))?", header)]
