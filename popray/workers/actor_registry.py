"""The state of each actor in a group, and the rules for scaling the group. Makes no call to Ray.

Time is counted in ticks of the group's own loop, so that a suspended machine does not time its actors out.
"""

from dataclasses import dataclass
from typing import Any

TICK_SECONDS = 1.0
PING_AFTER_TICKS = 2  # an actor that has not replied for this long is pinged
DEAD_AFTER_TICKS = 10  # and after this long it is replaced
RELEASE_AFTER_TICKS = 30  # an actor that is idle for this long, while others work, is released
# With no actor ready, a group gives up after so many ticks in which one died as it started. It waits longer
# if it has had a ready one, because Ray goes on placing actors on a lost node until it notices the loss.
FAILING_TICKS, FAILING_TICKS_ONCE_READY = 4, 60
PENDING_ACTOR_LIMIT = 64  # actors that may wait for a CPU at once, or as many as already have one
MIN_ACTORS = 2  # a pool of one actor queues no job, so it would never be seen to need more


@dataclass(eq=False)
class ActorRecord:
    actor: Any
    name: str | None = None  # None until Ray has found it a CPU
    ready: bool = False
    job: int | None = None
    silent_ticks: int = 0
    idle_ticks: int = 0


class ActorRegistry:
    def __init__(self, size: int) -> None:
        self._max_size = self._target_size = size
        self.records: set[ActorRecord] = set()
        self.idle: list[ActorRecord] = []  # a stack, so that the same actors stay idle and can be released
        self.ready = 0
        self._failing_ticks_left, self._has_failed_in_tick = FAILING_TICKS, False

    @property
    def cannot_start_actors(self) -> bool:
        return self._failing_ticks_left <= 0

    @property
    def shortfall(self) -> int:
        """How many more actors to request from Ray now."""
        # After a failure, wait for the next tick, so that a node that fails at once is not flooded.
        if self._has_failed_in_tick or len(self.records) >= self._target_size:
            return 0
        placed = sum(record.name is not None for record in self.records)
        return min(self._target_size, placed + max(placed, PENDING_ACTOR_LIMIT)) - len(self.records)

    def mark_idle(self, record: ActorRecord) -> None:
        """Call when the actor has become ready, or has finished a job."""
        self.ready += not record.ready
        record.ready, record.job, record.idle_ticks = True, None, 0
        self.idle.append(record)
        self._failing_ticks_left = FAILING_TICKS_ONCE_READY

    def note_start_failure(self) -> None:
        """If other actors are ready, the fault is with one node, and does not count."""
        self._failing_ticks_left -= not (self.ready or self._has_failed_in_tick)
        self._has_failed_in_tick = True

    def remove(self, record: ActorRecord) -> None:
        self.records.remove(record)
        self.ready -= record.ready
        if record in self.idle:
            self.idle.remove(record)

    def tick(self, jobs_are_waiting: bool) -> list[ActorRecord]:
        """Advance one tick, and return the actors to remove: the unresponsive ones, or else the surplus."""
        self._has_failed_in_tick = False
        for record in self.records:
            record.silent_ticks += record.name is not None
        if self.ready > len(self.idle):  # when all are idle, the driver is busy with something else
            for record in self.idle:
                record.idle_ticks += 1
        unresponsive = [record for record in self.records if record.silent_ticks >= DEAD_AFTER_TICKS]
        if jobs_are_waiting and self.ready >= self._target_size:
            self._target_size = min(self._max_size, 2 * self._target_size)
        return unresponsive or self._surplus()

    def _surplus(self) -> list[ActorRecord]:
        surplus = [record for record in self.idle if record.idle_ticks >= RELEASE_AFTER_TICKS]
        surplus = surplus[: max(0, self.ready - MIN_ACTORS)]
        if not surplus:
            return []
        self._target_size = self.ready - len(surplus)
        # Actors still waiting for a CPU go first, or they would take the CPUs that are released.
        return [record for record in self.records if not record.ready] + surplus
