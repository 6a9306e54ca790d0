"""The driver for `--deterministic`: it takes the same steps on any number of workers."""

from typing import Any

from popray.popmusic.driver import Driver
from popray.popmusic.pool import Outcome, Pool
from popray.popmusic.state import Claim

_LARGEST_BATCH = 64  # subproblems
_CONCURRENCY = 2  # subproblems that a batch should have, even if one gets an incomplete neighbourhood


class BatchDriver(Driver):
    """Claims a batch of disjoint neighbourhoods, waits for all their results, and merges them in order.

    The master does not change during a batch. So a job that is lost, or running at a checkpoint, can
    be extracted again and gives the same result.
    """

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._arrived: dict[int, Outcome] = {}  # by the number of its claim
        self._between_steps = True

    def checkpoint(self, *, even_mid_batch: bool = False) -> None:
        # A run resumed from the middle of a step would diverge, so keep the previous checkpoint instead.
        if self._between_steps or even_mid_batch:
            super().checkpoint()

    def _submit_jobs(self, pool: Pool) -> None:
        claims = self.state.claims
        if not claims:
            self._between_steps = False
            while len(claims) < _LARGEST_BATCH and (
                claim := self._claim_next(_CONCURRENCY, len(claims) >= _CONCURRENCY)
            ):
                self._unsent.append(claim)
            self._between_steps = True
        while self._unsent and pool.room and self._may_submit(len(self._running) + len(self._arrived)):
            self._submit(pool, self._unsent.pop(0))

    def _receive(self, claim: Claim, outcome: Outcome) -> None:
        if outcome.lost or outcome.error is not None:
            self._unsent = sorted([claim, *self._unsent])
            self._note_failure(claim, outcome)
            return
        self._arrived[claim.number] = outcome
        if self._running or (self._unsent and self._may_submit(len(self._arrived))):
            self._report(0.0)
        else:
            self._merge_arrived()

    def _stop(self) -> str | None:
        stop = super()._stop()
        if stop == "time_limit" and self._arrived:  # the rest will not come in time
            self._merge_arrived()
        return stop

    def _merge_arrived(self) -> None:
        whole = len(self._arrived) == len(self.state.claims)
        if not whole:  # a limit cut the batch short: save first, so that a resumed run redoes all of it
            self.checkpoint()
        self._between_steps = False
        for number in sorted(self._arrived):
            self._merge_outcome(self.state.claims[number], self._arrived.pop(number))
        self._between_steps = whole
