"""What every policy of a replay has: disks, a way to serve requests, and a chance to act between periods."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from popray.common.arrays import Floats, Ints, Records
from popray.replaying.disks import Disks, take_events, with_room


class Policy(ABC):
    def __init__(self, disks: Disks) -> None:
        self.disks = disks
        self.events: list[Records] = []  # for the caller to take

    def serve(self, requests: Records, period_end: float) -> Ints:
        """The server that answers each request."""
        answers, served = np.empty(len(requests), np.int32), 0
        while served < len(requests):
            self.disks = with_room(self.disks, 1)
            served += self._serve_some(requests[served:], answers[served:])
            self.events.append(take_events(self.disks))
        return answers

    def end_period(self, now: float) -> Floats | None:
        """Act on the requests so far. Returns the MB of any pushes, by [site, source]."""
        return None

    def figures(self) -> dict[str, Any]:
        """What the policy adds to its summary."""
        return {}

    @abstractmethod
    def _serve_some(self, requests: Records, answers: Ints) -> int:
        """Serve requests while the disks have room for entries and events, and return how many."""
