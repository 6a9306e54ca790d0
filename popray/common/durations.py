"""Lengths of time as users write them: 900, 15m, 1h or 1d."""

import re
from datetime import timedelta
from numbers import Real

from popray.errors import InputError

Duration = float | str | timedelta
_SECONDS_PER_UNIT = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_LONGEST = 3660 * 86_400


def parse_duration(text: str) -> float | None:
    """Seconds, or None if the text is no length of time."""
    found = re.fullmatch(r"(\d+\.?\d*) ?([a-z]*)", text)
    return float(found[1]) * _SECONDS_PER_UNIT[found[2]] if found and found[2] in _SECONDS_PER_UNIT else None


def seconds_of(value: Duration, name: str, least: int = 0) -> int:
    """The whole seconds of the argument `name`."""
    seconds = parse_duration(value) if isinstance(value, str) else value
    seconds = seconds.total_seconds() if isinstance(seconds, timedelta) else seconds
    if not isinstance(seconds, Real) or not least <= seconds <= _LONGEST or round(seconds, 6) % 1:
        raise InputError(
            f"{name} (--{name.replace('_', '-')}) is {value!r}. "
            f"Give whole seconds, from {least} to ten years' worth, or a length such as 15m, 1h or 1d."
        )
    return round(seconds)
