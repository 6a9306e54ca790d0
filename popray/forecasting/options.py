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


def require_delay_weight(weight: float) -> float:
    if isinstance(weight, bool) or not isinstance(weight, Real) or not 1e-4 <= float(weight) <= 1e4:
        raise InputError(f"delay_weight (--delay-weight) is {weight!r}. Make it from 0.0001 to 10,000.")
    return float(weight)


def require_push_price(price: float | None) -> float:
    if price is None:
        return 1.0
    if not isinstance(price, Real) or not 0 <= price <= 1e6:
        raise InputError(f"push_price (--push-price) is {price!r}. Make it a number from 0 to a million.")
    return float(price)
