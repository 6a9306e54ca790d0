"""A plan's quality-of-service figures. A share or a mean over no requests is reported as 0."""

import numpy as np
from numpy.typing import ArrayLike

from popray.cdn.checker.accumulators import BacklogAccumulator, CopyAccumulator
from popray.cdn.checker.prices import is_late
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Deliveries
from popray.common.arrays import Flags, Floats


def describe_service(
    instance: Instance,
    sent: Deliveries,
    delay_ms: Floats,
    backlog: BacklogAccumulator,
    copies: CopyAccumulator,
) -> dict[str, float]:
    requests = instance.requests
    served = requests.count[sent.request] * np.maximum(0, sent.fraction)
    size_mb = instance.contents.size_mb[requests.content[sent.request]]
    return {
        "mean_delay_ms": _mean(delay_ms, served),
        "p95_delay_ms": float(delay_quantiles(instance, sent, delay_ms, [0.95])[0]),
        "late_share": _mean(is_late(instance, sent.request, delay_ms), served),
        "backlog_share": _mean(backlog.ever_behind, requests.count),
        "unserved_share": _mean(backlog.unserved, requests.count),
        "copied_gb": copies.copied_mb / 1000,
        "copies": copies.copies,
        "delivered_gb": float(np.sum(served * size_mb)) / 1000,
    }


def delay_quantiles(instance: Instance, sent: Deliveries, delay_ms: Floats, shares: ArrayLike) -> Floats:
    served = instance.requests.count[sent.request] * np.maximum(0, sent.fraction)
    if not served.sum() > 0:
        return np.zeros(np.shape(shares))
    order = np.argsort(delay_ms)
    below = np.cumsum(served[order])
    return delay_ms[order[np.searchsorted(below, np.multiply(shares, below[-1]))]]


def _mean(values: Floats | Flags, weights: Floats) -> float:
    total = weights.sum()
    return float(np.sum(values * weights) / total) if total > 0 else 0.0
