"""Checking the arguments of a p-median problem."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from popray.common.arrays import Floats
from popray.errors import InputError

MAX_VALUE = 1e100


def validated_points(points: ArrayLike, name: str, is_sphere: bool) -> Floats:
    pairs = _numbers(points, name)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not (np.abs(pairs) < MAX_VALUE).all():
        raise InputError(f"{name} must have two finite coordinates in each row.")
    if is_sphere and (np.abs(pairs[:, 0]) > 90).any():
        raise InputError("A latitude is beyond ±90. On the sphere, give the latitude first.")
    return pairs


def validated_weights(weights: ArrayLike | None, clients: int) -> Floats:
    weight = np.ones(clients) if weights is None else _numbers(weights, "weights")
    if weight.shape != (clients,) or not ((weight >= 0) & (weight < MAX_VALUE)).all():
        raise InputError("weights must have a finite number, 0 or more, for each point.")
    return weight


def require_p(p: object, most: int, of: str) -> None:
    if isinstance(p, bool) or not isinstance(p, Integral) or not 1 <= int(p) <= most:
        raise InputError(f"p (-p) is {p!r}. Make it a whole number from 1 to {most:,}, the number of {of}.")


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from None
