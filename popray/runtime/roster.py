"""Which actors a crew has, what each is doing, and how many it should have. Makes no call to Ray.

Time is counted in the crew's own beats, so that a pause of the whole machine is not held against anyone.
"""

from dataclasses import dataclass
from typing import Any

BEAT_SECONDS = 1.0
QUIET_BEATS = 2  # without a word from an actor, after which it is asked for its pulse
SILENT_BEATS = 10  # after which it is given up
IDLE_BEATS = 30  # without a job while others have one, after which it is released
LEAST_QUEUED = 64  # requests for CPUs that an autoscaler gets to see at once
LEAST_KEPT = 2  # a pool of one holds no job in reserve, so it would never show that it needs more


@dataclass(eq=False)
class Member:
    actor: Any
    name: str | None = None  # None until Ray has found it a CPU
    ready: bool = False
    job: int | None = None
    silence: int = 0
    idleness: int = 0


class Roster:
    def __init__(self, size: int) -> None:
        self._size = self._wanted = size
        self.members: set[Member] = set()
        self.idle: list[Member] = []  # a stack, so that it is always the same ones that are spare
        self.ready = 0

    @property
    def vacancies(self) -> int:
        if len(self.members) >= self._wanted:
            return 0
        placed = sum(member.name is not None for member in self.members)
        return min(self._wanted, placed + max(placed, LEAST_QUEUED)) - len(self.members)

    def rest(self, member: Member) -> None:
        """It has got ready, or ended its job."""
        self.ready += not member.ready
        member.ready, member.job, member.idleness = True, None, 0
        self.idle.append(member)

    def remove(self, member: Member) -> None:
        self.members.remove(member)
        self.ready -= member.ready
        if member in self.idle:
            self.idle.remove(member)

    def beat(self, jobs_are_waiting: bool) -> list[Member]:
        """Let one beat pass. Returns those to dismiss: the silent and the spare."""
        for member in self.members:
            member.silence += member.name is not None
        if self.ready > len(self.idle):  # when all are idle, the driver is busy with something else
            for member in self.idle:
                member.idleness += 1
        silent = [member for member in self.members if member.silence >= SILENT_BEATS]
        if jobs_are_waiting and self.ready >= self._wanted:
            self._wanted = min(self._size, 2 * self._wanted)
        return silent or self._spare()

    def _spare(self) -> list[Member]:
        spare = [member for member in self.idle if member.idleness >= IDLE_BEATS]
        spare = spare[: max(0, self.ready - LEAST_KEPT)]
        if not spare:
            return []
        self._wanted = self.ready - len(spare)
        # Those still queued go first, or they would take the CPUs that are given back.
        return [member for member in self.members if not member.ready] + spare
