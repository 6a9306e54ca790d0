"""Each server's copy price and bandwidth in one period: the calendar's value, or else its own."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats


def copy_price_in(instance: Instance, period: int) -> Floats:
    return _in_period(instance, period, instance.servers.copy_price, instance.calendar.copy_price)


def bandwidth_mbps_in(instance: Instance, period: int) -> Floats:
    return _in_period(instance, period, instance.servers.bandwidth_mbps, instance.calendar.bandwidth_mbps)


def _in_period(instance: Instance, period: int, own: Floats, listed: Floats) -> Floats:
    rows, values = (instance.calendar.period == period) & ~np.isnan(listed), own.copy()
    values[instance.calendar.server[rows]] = listed[rows]
    return values
