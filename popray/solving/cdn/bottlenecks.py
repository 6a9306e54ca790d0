"""The servers whose extra bandwidth would be worth most, from a routing's dual prices."""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.instance import Instance, bandwidth_mb
from popray.cdn.model.model import Model
from popray.cdn.model.plan import Deliveries
from popray.cdn.model.tolerances import RULE_TOLERANCE
from popray.cdn.solution.master import Master
from popray.common.arrays import Flags, Floats
from popray.solving.cdn.price_check import prices_explain_shortage

_MAX_LISTED = 10
_NO_SAVING = 1e-12


class Bottleneck(NamedTuple):
    server: str
    bandwidth_mbps: float
    full_periods: int
    saving_per_mbps: float  # marginal, for a Mbps more in every period in which it has any


def rank_bottlenecks(instance: Instance, price: Floats, sent_mb: Floats) -> list[Bottleneck]:
    """Both arrays are [server, period], and `price` is per MB."""
    servers = instance.servers
    saving = (price * (bandwidth_mb(instance) > 0)).sum(axis=1) * instance.period_seconds / 8
    full = _is_full(instance, sent_mb).sum(axis=1)
    order = np.argsort(-saving, kind="stable")[:_MAX_LISTED]
    return [
        Bottleneck(
            servers.name[at].as_py(), float(servers.bandwidth_mbps[at]), int(full[at]), float(saving[at])
        )
        for at in order[saving[order] > 1e-9 * saving.max() + _NO_SAVING].tolist()
    ]


def with_bottlenecks(shortage: dict[str, Any], found: list[Bottleneck] | None) -> dict[str, Any]:
    """The checker's shortage, as a summary has it."""
    return shortage | {"bottlenecks": None if found is None else [one._asdict() for one in found]}


def bottlenecks_after_search(
    instance: Instance, model: Model, master: Master, sent: Deliveries
) -> list[Bottleneck] | None:
    """From the prices that a search leaves in its master, or None if they cannot be believed."""
    price = master.price * _is_full(instance, master.load)  # some are left from earlier plans
    if not prices_explain_shortage(instance, model, master.held, sent, price):
        return None
    return rank_bottlenecks(instance, price, master.load)


def _is_full(instance: Instance, sent_mb: Floats) -> Flags:
    capacity_mb = bandwidth_mb(instance)
    return (sent_mb >= capacity_mb * (1 - RULE_TOLERANCE)) & (capacity_mb > 0)
