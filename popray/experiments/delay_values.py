"""The values of a millisecond that a trade-off tries, and the instance at each of them."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import SECONDS_PER_MONTH, Instance, by_period
from popray.errors import InputError
from popray.io.text.names import quoted

_MAX_VALUES = 100
_STEPS_EACH_WAY = 5  # of a third of a decade
_SAMPLE = 200  # pairs of a site and a server


def parse_values(given: Any) -> list[float]:
    """Parse "0.001,0.01", a number, or an iterable of numbers. Sorted, and without repeats."""
    try:
        items = [given] if isinstance(given, Real) else given.split(",") if isinstance(given, str) else given
        values = sorted({float(f"{float(item):.12g}") + 0.0 for item in items})
    except (TypeError, ValueError, OverflowError):
        values = []
    if not values or not all(0 <= value < math.inf for value in values):
        raise InputError(
            f"values (--values) is {quoted(given)}. Give what a millisecond is worth, as numbers of at least "
            "0: 1e-5,1e-4,0.001."
        )
    if len(values) > _MAX_VALUES:
        raise InputError(f"values (--values) has {len(values):,} numbers. Give at most {_MAX_VALUES}.")
    return values


def default_values(instance: Instance) -> list[float]:
    """Steps of 1, 2, 5 around the value at which the money and the delay at stake weigh about the same."""
    money, milliseconds = _money_at_stake(instance), _delay_at_stake(instance)
    if not (0 < money < math.inf and 0 < milliseconds < math.inf):
        lacks = "price that depends on the plan" if milliseconds > 0 else "demand with any delay"
        raise InputError(
            f"{instance.source or 'The instance'} has no {lacks}, so there is nothing to trade off. "
            "Check its servers and requests, or choose the values (--values) yourself."
        )
    middle = round(3 * math.log10(money / milliseconds))
    steps = range(middle - _STEPS_EACH_WAY, middle + _STEPS_EACH_WAY + 1)
    return [float(f"{'125'[step % 3]}e{step // 3}") for step in steps]


def at_value(instance: Instance, value: float) -> Instance:
    """`miss` and `late_per_ms` keep their ratio to `delay`. If that is 0, they stay as they are."""
    costs = instance.costs
    factor = value / costs.delay if costs.delay > 0 else 1.0
    miss, late_per_ms = factor * costs.miss, factor * costs.late_per_ms
    if not math.isfinite(miss + late_per_ms):
        raise InputError(f"values (--values) has {value:g}, which is too large. Give smaller ones.")
    return replace(instance, costs=replace(costs, delay=value, miss=miss, late_per_ms=late_per_ms))


def _money_at_stake(instance: Instance) -> float:
    """What low delay may add: mean egress in place of the cheapest, and a replica of each wanted content."""
    servers, requests, size_mb = instance.servers, instance.requests, instance.contents.size_mb
    months = instance.periods * instance.period_seconds / SECONDS_PER_MONTH
    per_replica_mb = (
        by_period(instance, "copy_price")[servers.serving].mean()
        + instance.costs.copy_per_ms * _mean_round_trip(instance)
        + servers.storage_per_gb_month[servers.serving].mean() * months / 1000
    )
    per_gb = servers.egress_per_gb[servers.serving]
    egress = requests.count @ size_mb[requests.content] / 1000 * (per_gb - per_gb.min()).mean()
    return float(egress + per_replica_mb * size_mb[np.unique(requests.content)].sum())


def _delay_at_stake(instance: Instance) -> float:
    """What `delay` would multiply if servers were chosen at random."""
    return float(instance.requests.count @ instance.requests.min_rate_mbps) * _mean_round_trip(instance)


def _mean_round_trip(instance: Instance) -> float:
    sites, serving = instance.requests.site, np.flatnonzero(instance.servers.serving).astype(np.int32)
    if not len(sites):
        return 0.0
    # Even steps, not random numbers, so that a resumed trade-off has the same values with any NumPy.
    steps = np.arange(_SAMPLE)
    source = sites[steps * len(sites) // _SAMPLE]
    target = serving[(steps * (math.sqrt(5) - 1) / 2 % 1 * len(serving)).astype(np.int64)]
    return float(RoundTrips(instance).between(source, target, np.zeros(_SAMPLE, np.int32)).mean())
