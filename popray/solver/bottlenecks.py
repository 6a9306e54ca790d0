"""The servers whose extra bandwidth would be worth most, from a routing's dual prices."""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.checker import CheckResult
from popray.cdn.model.instance import Instance
from popray.cdn.model.tolerances import RULE_TOLERANCE
from popray.cdn.solution.master import Master
from popray.common.arrays import Flags, Floats

_MAX_LISTED = 10


class Bottleneck(NamedTuple):
    server: str
    bandwidth_mbps: float
    full_periods: int
    saving_per_mbps: float  # marginal, for a Mbps more in every period


def rank_bottlenecks(instance: Instance, price: Floats, sent_mb: Floats) -> list[Bottleneck]:
    """Both arrays are [server, period], and `price` is per MB."""
    servers = instance.servers
    saving = price.sum(axis=1) * instance.period_seconds / 8 * servers.serving
    full = _is_full(instance, sent_mb).sum(axis=1)
    order = np.argsort(-saving, kind="stable")[:_MAX_LISTED]
    return [
        Bottleneck(
            servers.name[at].as_py(), float(servers.bandwidth_mbps[at]), int(full[at]), float(saving[at])
        )
        for at in order[saving[order] > 1e-9 * max(saving.max(), 1e-3)].tolist()
    ]


def shortage_with_bottlenecks(
    instance: Instance, checked: CheckResult, master: Master, *, is_exact: bool
) -> dict[str, Any] | None:
    """The checker's shortage with the key `bottlenecks`, which is None if they are not known.

    `is_exact` says that the master's prices are those of its optimal routing. Otherwise they may be left from
    an earlier plan, or be zero only because no flow has set them, as in an LRU plan.
    """
    if checked.shortage is None:
        return None
    is_full = _is_full(instance, master.load)
    found = rank_bottlenecks(instance, master.price * is_full, master.load)
    is_known = bool(found) or is_exact or not is_full.any()
    return checked.shortage | {"bottlenecks": [one._asdict() for one in found] if is_known else None}


def _is_full(instance: Instance, sent_mb: Floats) -> Flags:
    servers = instance.servers
    capacity_mb = servers.bandwidth_mbps * instance.period_seconds / 8
    return (sent_mb >= capacity_mb[:, None] * (1 - RULE_TOLERANCE)) & servers.serving[:, None]
