"""Checks of the options that a forecast and a replay share."""

import math

from popray.common.arguments import checked_number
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
    return checked_number("delay_weight", weight, 1e-4, 1e4)


def require_push_price(price: float | None) -> float:
    return 1.0 if price is None else checked_number("push_price", price, high=1e6)
