"""What passes between a pool and the crew of actors that works for it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from popray.errors import PoprayError
from popray.popmusic.pool import Job


class Order(NamedTuple):
    """A packed job. Only the actor unpacks it, so nothing in between imports the optimiser."""

    number: int
    parcel: bytes


class Ready(NamedTuple):
    """How many actors can take jobs now."""

    actors: int


class Done(NamedTuple):
    number: int
    parcel: bytes  # the packed Outcome


class Lost(NamedTuple):
    number: int
    worker: str


class Failed(NamedTuple):
    """The crew will do no more work."""

    cause: str

    @classmethod
    def because(cls, error: BaseException) -> "Failed":
        text = " ".join(str(error).split())
        return cls(text if isinstance(error, PoprayError) else f"{type(error).__name__}: {text}")


News = Ready | Done | Lost | Failed
Report = Callable[[News], None]
"""How a crew tells its news. Called from any thread."""


class Crew(Protocol):
    def submit(self, job: Job) -> None:
        """Called only once an actor has been ready. Raises if the job cannot be pickled."""

    def close(self) -> None:
        """Give everything back at once, abandoning the jobs in flight."""
