"""Checks of the options that a forecast and a replay share."""

import math
from numbers import Real

from popray.errors import InputError

_MOST_PERIODS = 200


def periods_in(horizon: float, period_seconds: float) -> int:
    if (periods := math.ceil(horizon / period_seconds)) > _MOST_PERIODS:
        raise InputError(
            f"The horizon has {periods:,} periods, and the most is {_MOST_PERIODS}. "
            "Give a shorter --horizon, or longer periods."
        )
    return periods


def require_push_price(price: float | None) -> float:
    if price is None:
        return 1.0
    if not isinstance(price, Real) or not 0 <= price <= 1e6:
        raise InputError(f"push_price (--push-price) is {price!r}. Make it a number from 0 to a million.")
    return float(price)
