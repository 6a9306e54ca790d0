"""Choosing the next subproblem: its seed, its strategy, its parts and its time."""

import math

import numpy as np

from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.parts import Parts
from popray.popmusic.portfolio import Portfolio, StrategyRecord
from popray.popmusic.state import Claim, RunState

_ORDER_STREAM, _FAR_STREAM = 0, 2  # independent random streams of one random seed
_LARGEST_BATCH = 64  # subproblems
_LEAST_BATCH = 2  # subproblems that a batch should have, even if one gets an incomplete neighbourhood
_VISITS_PER_PART = 2.0  # subproblems that a part is expected to be in, in one round of the fast variant
_SHORTEST_PACED_SECONDS = 0.3
_NEAR_MULTIPLE = 8  # a far part is not among the seed's nearest, up to this multiple of r
_FAR_DRAWS = 64  # random parts to try, to find a far one that is free


class Neighbourhoods:
    def __init__(self, parts: Parts, settings: DriverSettings, state: RunState) -> None:
        self._parts, self._settings = parts, settings
        self._seeds, self._counts, self._claims = state.seeds, state.counts, state.claims
        # A run may be resumed with limits that call for other strategies.
        if len(state.strategies) != len(strategies := settings.strategies):
            # Against the clock, the quickest begin, so that the first gains do not wait for long.
            seconds = [one.seconds_per_part * settings.size_in(0, parts.size, one) for one in strategies]
            state.strategies = [StrategyRecord(turn=each * settings.measures_time) for each in seconds]
            for number, claim in state.claims.items():
                state.claims[number] = claim._replace(strategy=min(claim.strategy, len(strategies) - 1))
        self._portfolio = Portfolio(state.strategies)

    def fill_queue(self) -> None:
        generator = np.random.default_rng([self._settings.random_seed, _ORDER_STREAM, self._counts.round])
        self._seeds.add(generator.permutation(np.array(self._parts.listed(), np.int64)).tolist())

    def claim(self, concurrency: int, strict: bool) -> Claim | None:
        """Reserve the next neighbourhood, if one is free. `concurrency` of them should fit side by side."""
        settings, seeds, counts, total = self._settings, self._seeds, self._counts, self._parts.size
        if not seeds and settings.refill_queue:
            counts.round += 1
            self.fill_queue()
        strategy = self._portfolio.next()
        size = settings.size_in(counts.round, total // concurrency, settings.strategies[strategy])
        size = min(size, max(settings.size, min(total, 2 * total // concurrency)))
        if (parts := seeds.claim(self._parts, size, strict or settings.strict)) is None:
            return None
        if settings.smallest is not None and counts.round == 0:
            parts = seeds.trim(parts, settings.smallest)
        counts.claimed += 1
        if settings.far_part and len(parts) > 1:
            parts[-1] = seeds.exchange(parts[-1], self._far_from(parts[0], size))
        claim = self._claims[counts.claimed] = Claim(
            counts.claimed, parts, counts.round, counts.gains, strategy
        )
        self._portfolio.reserve(strategy, self._expected_seconds(claim))
        return claim

    def claim_batch(self) -> list[int]:
        """The claims' numbers, the longest jobs first so that the workers end together."""
        claims = self._claims
        while len(claims) < _LARGEST_BATCH and self.claim(_LEAST_BATCH, len(claims) >= _LEAST_BATCH):
            pass
        for claim in sorted(claims.values(), key=self._expected_seconds, reverse=True):
            claims[claim.number] = claims.pop(claim.number)  # a checkpoint keeps this order
        return list(claims)

    def seconds_for(self, claim: Claim, left: float, workers: int) -> float:
        settings = self._settings
        most = min(left, settings.later_job_seconds if claim.round else settings.first_job_seconds)
        if claim.round > 0 or not settings.paced:
            return most
        # Estimate the subproblems left. The last seeds in O lie far apart and need one each, so the estimate
        # falls only with the square root of the size of O.
        visits = _VISITS_PER_PART * math.sqrt(len(self._seeds) * len(self._parts))
        return min(most, max(_SHORTEST_PACED_SECONDS, left * workers / (1 + visits / len(claim.parts))))

    def settle(self, claim: Claim) -> None:
        """Take parts out of O after a subproblem without a gain.

        After round 0 they all leave, since a harder round pays more than neighbourhoods that differ little.
        """
        settles = self._settings.strategies[claim.strategy].settles if claim.round == 0 else math.inf
        self._seeds.discard(claim.parts[: int(min(settles, len(claim.parts)))])
        if settles == 0:
            self._seeds.add(claim.parts[:1])

    def release(self, claim: Claim, gain: float, seconds: float, workers: int) -> None:
        """Free its parts, and credit its strategy."""
        del self._claims[claim.number]
        self._seeds.release(claim.parts)
        self._portfolio.reserve(claim.strategy, -(expected := self._expected_seconds(claim)))
        # A neighbourhood that has more than one worker's share of the parts keeps other workers idle.
        measured = seconds * max(1.0, workers * len(claim.parts) / max(1, len(self._parts)))
        self._portfolio.credit(claim.strategy, gain, measured if self._settings.measures_time else expected)

    def _expected_seconds(self, claim: Claim) -> float:
        per_part = self._settings.strategies[claim.strategy].seconds_per_part
        return per_part * len(claim.parts) * self._settings.effort_in(claim.round)

    def _far_from(self, seed_part: int, size: int) -> list[int]:
        """Some parts at random, none of them among the seed's nearest."""
        listed, total = self._parts.listed(), self._parts.size
        near = set(self._parts.nearest(seed_part, max(size, min(total // 2, _NEAR_MULTIPLE * size))))
        generator = np.random.default_rng([self._settings.random_seed, _FAR_STREAM, self._counts.claimed])
        drawn = (listed[place] for place in generator.integers(len(listed), size=_FAR_DRAWS))
        return [part for part in drawn if part not in near]
