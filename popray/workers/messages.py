"""The interface between a pool and its actor group: bundles of jobs go one way, and events the other."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from popray.errors import PoprayError
from popray.workers.replicas import News


class Bundle(NamedTuple):
    """Only the actor unpickles the jobs, so no process in between imports the optimiser."""

    number: int
    jobs: bytes
    news: News | None  # if they read a shared state


class ActorsReady(NamedTuple):
    """How many actors can take jobs now."""

    actors: int


class BundleDone(NamedTuple):
    number: int
    outcomes: bytes


class BundleLost(NamedTuple):
    number: int
    worker: str


class GroupFailed(NamedTuple):
    """The group has failed for good, and will run no more jobs."""

    cause: str

    @classmethod
    def from_error(cls, error: BaseException) -> "GroupFailed":
        text = " ".join(str(error).split())
        return cls(text if isinstance(error, PoprayError) else f"{type(error).__name__}: {text}")


Event = ActorsReady | BundleDone | BundleLost | GroupFailed
EventCallback = Callable[[Event], None]
"""Receives an actor group's events. May be called from any thread."""


class ActorGroup(Protocol):
    def submit(self, bundle: Bundle) -> None:
        """Called only once an actor has been ready."""

    def close(self) -> None:
        """Release all actors at once, abandoning the jobs in flight."""
