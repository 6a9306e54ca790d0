"""Refusing a bad argument, by its name in Python and on the command line."""

import math
import sys
from collections.abc import Collection
from numbers import Real
from typing import Any

from popray.errors import InputError


def refusal(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} (--{name.replace('_', '-')}) is {value!r}. Make it {wanted}.")


def checked_number(name: str, value: Any, low: float = 0, high: float = math.inf, whole: bool = False) -> Any:
    """The value as a float, or if it must be `whole`, as an int."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= min(high, sys.float_info.max)) or (whole and value % 1):
        span = f", {low:,.10g} or more" if high == math.inf else f" from {low:,.10g} to {high:,.10g}"
        raise refusal(name, value, f"a {'whole' if whole else 'finite'} number{span}")
    return int(value) if whole else float(value)


def require_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if value not in list(choices):
        raise refusal(name, value, " or ".join(map(repr, filter(None, choices))))
