"""Most contents are hardly asked for at most sites, and those rows would slow a solve greatly."""

import numpy as np

from popray.common.arrays import Floats

_THIN_SHARE = 0.01  # of the MB
_LEAST_PAIRS = 5000  # of a content and a site; so many stay as they are, however thin


def without_thin_demand(counts: Floats, size_mb: Floats, rtt_ms: Floats) -> Floats:
    """[period, content, site] the thinnest demand counts as coming from the nearest site that has more."""
    totals = counts.sum(axis=0) * size_mb[:, None]
    if totals.size <= _LEAST_PAIRS:
        return counts
    ascending = np.sort(totals, axis=None)
    thin = min(np.searchsorted(ascending.cumsum(), _THIN_SHARE * ascending.sum()), totals.size - _LEAST_PAIRS)
    is_kept = (totals >= ascending[thin]) | (totals == totals.max(axis=1, keepdims=True))
    row, site = np.nonzero(~is_kept & (totals > 0))
    merged, by_distance = counts * is_kept, np.argsort(rtt_ms, axis=1, kind="stable")
    for neighbours in by_distance.T:
        found = is_kept[row, neighbours[site]]
        for period, thin_counts in zip(merged, counts[:, row[found], site[found]], strict=True):
            np.add.at(period, (row[found], neighbours[site[found]]), thin_counts)
        row, site = row[~found], site[~found]
    return merged
