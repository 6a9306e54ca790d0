"""Most contents are hardly asked for at most sites, and a row for each such pair would not fit in memory.

A pair of content and site is *thin* if it has less than a certain number of MB. For each such amount in its
thin pairs, a content gets one more *hub*: a site that is central to a region's traffic. Thin requests count
as coming from the nearest hub, or the nearest site that is not thin. Hubs change little from one forecast to
the next, so plans do not chase them.
"""

import numpy as np

from popray.common.arrays import Flags, Floats, Longs
from popray.common.compiled import kernel

_THIN_SHARE = 0.02  # of the MB, or more if there would be too many pairs
_LEAST_PAIRS = 5000  # so many stay as they are, however thin
_LEAST_HUBS, _MOST_HUBS = 3, 100  # a pair with a third of its content's requests is never thin
_SAMPLE_PAIRS = 1 << 20


def thin_limit(content_mb: Floats, traffic: Floats, most_pairs: float) -> float:
    """The MB below which a pair is thin, if contents are spread over the sites as all `traffic` is."""
    if (pairs := len(content_mb) * len(traffic)) <= _LEAST_PAIRS:
        return 0.0
    step = 1 + pairs // _SAMPLE_PAIRS
    mb = np.sort(np.outer(np.sort(content_mb)[step // 2 :: step], traffic / traffic.sum()), axis=None)
    below = mb.cumsum()
    left = step * (np.arange(len(mb))[::-1] + below / mb.clip(1e-300))  # the other pairs, and the hubs
    is_enough = ((below > _THIN_SHARE * below[-1]) & (left <= most_pairs)) | (left <= _LEAST_PAIRS)
    return float(mb[is_enough.argmax()] if is_enough.any() else step * below[-1] / most_pairs)


def hub_ranks(rtt_ms: Floats, traffic: Floats) -> Floats:
    """[site] its place in a greedy p-median: each next hub brings the most traffic nearest."""
    ranks, busy = np.full(len(traffic), np.inf), np.flatnonzero(traffic)
    rtt, nearest, left = rtt_ms[np.ix_(busy, busy)], np.full(len(busy), np.inf), list(range(len(busy)))
    for rank in range(min(len(busy), _MOST_HUBS)):
        hub = left.pop(
            np.einsum("s,sh->h", traffic[busy], np.minimum(nearest[:, None], rtt[:, left])).argmin()
        )
        ranks[busy[hub]], nearest = rank, np.minimum(nearest, rtt[:, hub])
    return ranks


def merge_thin(counts: Floats, share: Floats, ranks: Floats, rtt_ms: Floats) -> Floats:
    """`counts` is [period, row, site]. A site with less than the row's `share` is thin.

    Returns [row, site] how many ms from the site its requests now are, on average.
    """
    totals = counts.sum(axis=0)
    limit = (totals.sum(axis=1) * np.minimum(share, 1 / _LEAST_HUBS))[:, None]
    hubs = np.round((totals * (totals < limit)).sum(axis=1, keepdims=True) / limit.clip(1e-300))
    moved_ms = np.zeros_like(totals)
    _move_to_nearest(
        counts, (totals >= limit) | (ranks < hubs), np.argsort(rtt_ms, kind="stable"), rtt_ms, moved_ms
    )
    return np.asarray(moved_ms / counts.sum(axis=0).clip(1e-300))


@kernel
def _move_to_nearest(
    counts: Floats, remains: Flags, by_distance: Longs, rtt_ms: Floats, moved_ms: Floats
) -> None:
    for row in range(len(remains)):
        for site in range(len(by_distance)):
            if remains[row, site]:
                continue
            for other in by_distance[site]:
                if remains[row, other]:
                    for period in range(len(counts)):
                        moved_ms[row, other] += counts[period, row, site] * (
                            rtt_ms[site, other] - rtt_ms[other, other]
                        )
                        counts[period, row, other] += counts[period, row, site]
                        counts[period, row, site] = 0.0
                    break
