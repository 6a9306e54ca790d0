"""POPMUSIC that takes the same steps whatever the workers do."""

from typing import Any

from popray.popmusic.driver import Driver
from popray.popmusic.pool import Outcome, Pool
from popray.popmusic.state import Flight

_BATCH = 64  # subproblems, at most
_LANES = 2  # subproblems that a batch should have even if their neighbourhoods must make do


class BatchDriver(Driver):
    """Claims a batch of disjoint neighbourhoods, waits for all their results, and merges them in order.

    The master stands still during a batch, so a lost job, or one that was in flight at a checkpoint, can
    be extracted again and gives the same result.
    """

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._arrived: dict[int, Outcome] = {}  # by ticket
        self._between_steps = True

    def checkpoint(self, *, even_mid_batch: bool = False) -> None:
        # From any other state a resumed run would take other steps, so the last checkpoint stays.
        if self._between_steps or even_mid_batch:
            super().checkpoint()

    def _feed(self, pool: Pool) -> None:
        flights = self.state.flights
        if not flights:
            self._between_steps = False
            while len(flights) < _BATCH and (flight := self._claim(_LANES, len(flights) >= _LANES)):
                self._unsent.append(flight)
            self._between_steps = True
        while self._unsent and pool.room and self._may_submit(len(self._away) + len(self._arrived)):
            self._submit(pool, self._unsent.pop(0))

    def _receive(self, flight: Flight, outcome: Outcome) -> None:
        if outcome.lost or outcome.error is not None:
            self._unsent = sorted([flight, *self._unsent])
            self._note_failure(flight, outcome)
            return
        self._arrived[flight.ticket] = outcome
        if self._away or (self._unsent and self._may_submit(len(self._arrived))):
            self._report(0.0)
        else:
            self._merge_arrived()

    def _stop(self) -> str | None:
        stop = super()._stop()
        if stop == "time_limit" and self._arrived:  # the rest will not come in time
            self._merge_arrived()
        return stop

    def _merge_arrived(self) -> None:
        whole = len(self._arrived) == len(self.state.flights)
        if not whole:  # a limit cuts this batch short; a run resumed with a higher one does all of it
            self.checkpoint()
        self._between_steps = False
        for ticket in sorted(self._arrived):
            self._settle(self.state.flights[ticket], self._arrived.pop(ticket))
        self._between_steps = whole
