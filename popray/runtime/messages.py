"""The interface between a pool and its actor group: jobs go one way, and events the other."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from popray.errors import PoprayError
from popray.popmusic.pool import Job


class PickledJob(NamedTuple):
    """Only the actor unpickles the payload, so no process in between imports the optimiser."""

    number: int
    payload: bytes


class ActorsReady(NamedTuple):
    """How many actors can take jobs now."""

    actors: int


class JobDone(NamedTuple):
    number: int
    payload: bytes  # the pickled Outcome


class JobLost(NamedTuple):
    number: int
    worker: str


class GroupFailed(NamedTuple):
    """The group has failed for good, and will run no more jobs."""

    cause: str

    @classmethod
    def from_error(cls, error: BaseException) -> "GroupFailed":
        text = " ".join(str(error).split())
        return cls(text if isinstance(error, PoprayError) else f"{type(error).__name__}: {text}")


Event = ActorsReady | JobDone | JobLost | GroupFailed
EventCallback = Callable[[Event], None]
"""Receives an actor group's events. May be called from any thread."""


class ActorGroup(Protocol):
    def submit(self, job: Job) -> None:
        """Called only once an actor has been ready. Raises if the job cannot be pickled."""

    def close(self) -> None:
        """Release all actors at once, abandoning the jobs in flight."""
