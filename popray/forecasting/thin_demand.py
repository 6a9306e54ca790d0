"""Most contents are hardly asked for at most sites, and a row for each such pair would not fit in memory.

A pair of content and site is *thin* if it has less than a certain number of MB. A few of a content's thin
sites are drawn in proportion to their requests, evenly along an order in which neighbours are adjacent. The
requests of the others count as coming from the nearest site that remains.
"""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from popray.common.arrays import Flags, Floats, Longs
from popray.common.compiled import kernel

_THIN_SHARE = 0.02  # of the MB, or more if there would be too many pairs
_LEAST_PAIRS = 5000  # so many stay as they are, however thin
_LEAST_DRAWS = 3  # a pair with a third of its content's requests is never thin
_SAMPLE_PAIRS = 1 << 20
_GOLDEN = (5**0.5 - 1) / 2  # its multiples are spread evenly, so contents do not all draw the same sites


def thin_limit(content_mb: Floats, traffic: Floats, most_pairs: float) -> float:
    """The MB below which a pair is thin, if contents are spread over the sites as all `traffic` is."""
    if (pairs := len(content_mb) * len(traffic)) <= _LEAST_PAIRS:
        return 0.0
    step = 1 + pairs // _SAMPLE_PAIRS
    mb = np.sort(np.outer(np.sort(content_mb)[step // 2 :: step], traffic / traffic.sum()), axis=None)
    below = mb.cumsum()
    left = step * (np.arange(len(mb))[::-1] + below / mb.clip(1e-300))  # the thick pairs, and the draws
    is_enough = ((below > _THIN_SHARE * below[-1]) & (left <= most_pairs)) | (left <= _LEAST_PAIRS)
    return float(mb[is_enough.argmax() if is_enough.any() else -1])


def neighbourly_order(rtt_ms: Floats) -> Longs:
    return leaves_list(linkage(squareform(rtt_ms + rtt_ms.T, checks=False), "average")).astype(np.int64)


def merge_thin(counts: Floats, share: Floats, contents: Longs, sites: Longs, rtt_ms: Floats) -> None:
    """`counts` is [period, row, site]. A site with less than the row's `share` is thin.

    `sites` is in a neighbourly order.
    """
    totals = counts.sum(axis=0)[:, sites]
    limit = (totals.sum(axis=1) * np.minimum(share, 1 / _LEAST_DRAWS))[:, None]
    is_thin = totals < limit
    draws = np.floor(
        np.cumsum(totals * is_thin, axis=1) / limit.clip(1e-300) + contents[:, None] * _GOLDEN % 1
    )
    remains = np.zeros(counts.shape[1:], np.bool_)
    remains[:, sites] = ~is_thin | (np.diff(draws, prepend=0.0) > 0)
    _move_to_nearest(counts, remains, np.argsort(rtt_ms, axis=1, kind="stable"))


@kernel
def _move_to_nearest(counts: Floats, remains: Flags, by_distance: Longs) -> None:
    for row in range(len(remains)):
        for site in range(len(by_distance)):
            if remains[row, site]:
                continue
            for other in by_distance[site]:
                if remains[row, other]:
                    for period in range(len(counts)):
                        counts[period, row, other] += counts[period, row, site]
                        counts[period, row, site] = 0.0
                    break
