"""How a content's requests are spread over the sites.

One content's counts are too thin to trust, so the sites' shares of all traffic stand in for some number of
its requests. That number is the one that would have forecast the log best.
"""

from typing import ClassVar

import numpy as np
from scipy import sparse

from popray.common.arrays import Floats, Longs, Records

SPREAD_HALF_LIFE = 2 * 86_400.0
_PRIORS = np.array([100.0, 0.3, 1.0, 3.0, 10.0, 30.0, 300.0, 1000.0])  # requests; the first wins a tie
_LEAST_COUNT = 1e-3  # smaller ones are forgotten


class Locality:
    SAVED: ClassVar = {"_counts": "", "_pending": "", "_by_site": "site", "_scores": "", "_now": ""}

    def __init__(self, sites: int) -> None:
        self._counts = sparse.csr_array((0, sites))  # [content, site]
        self._pending = sparse.csr_array((0, sites))
        self._by_site, self._scores, self._now = np.zeros(sites), np.zeros(len(_PRIORS)), -np.inf

    def observe(self, requests: Records) -> None:
        shape = max(self._pending.shape[0], int(requests["content"].max()) + 1), len(self._by_site)
        self._pending.resize(shape)
        self._pending += sparse.csr_array(
            (requests["weight"], (requests["content"], requests["site"])), shape
        )

    def end_period(self, now: float) -> None:
        pending, kept = self._pending, 2 ** max(-300.0, (self._now - now) / SPREAD_HALF_LIFE)
        self._counts.resize(pending.shape)
        self._scores = kept * self._scores + self._log_likelihoods(pending.tocoo())
        self._counts.data *= kept
        self._counts.data[self._counts.data < _LEAST_COUNT] = 0.0
        self._counts += pending
        self._by_site = kept * self._by_site + pending.sum(axis=0)
        self._pending, self._now = sparse.csr_array(pending.shape), now

    @property
    def prior(self) -> float:
        """The requests that the sites' shares of all traffic count for."""
        return float(_PRIORS[self._scores.argmax()])

    @property
    def site_shares(self) -> Floats:
        """[site] of all traffic, over the last days."""
        return np.asarray(self._by_site / self._by_site.sum())

    def shares(self, contents: Longs, traffic: Floats) -> Floats:
        """[content, site], each row adding up to 1, for a period with this traffic at each site."""
        usual = self.site_shares
        liking = self._counts[contents].toarray() / np.where(usual > 0, usual, 1.0) + self.prior
        return liking * traffic / (liking * traffic).sum(axis=1, keepdims=True)

    def liking(self, site: int) -> Floats:
        """[content] the share of its requests that come from this site, for usual traffic."""
        own = self._counts[:, [site]].toarray()[:, 0] + self.prior * self.site_shares[site]
        return np.asarray(own / (self._counts.sum(axis=1) + self.prior))

    def _log_likelihoods(self, requests: sparse.coo_array) -> Floats:
        known = self._by_site[requests.col] > 0
        if not known.any():
            return np.zeros(len(_PRIORS))
        content, site = requests.row[known], requests.col[known]
        own, total = self._counts[content, site], self._counts.sum(axis=1)[content]
        priors = _PRIORS[:, None]
        shares = (own + priors * self.site_shares[site]) / (total + priors)
        return np.asarray((np.log(shares) * requests.data[known]).sum(axis=1))
