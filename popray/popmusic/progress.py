"""What a run tells its caller while it goes on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """The state of a run at one moment."""

    phase: str  # "compiling", "constructing", "searching" or "checking"
    seconds: float  # since the run's clock started
    cost: float | None = None  # None until there is a valid solution
    start_cost: float | None = None
    gain: float = 0.0  # of the merge that is being reported, if any
    subproblems: int = 0
    queued: int = 0  # the size of O
    busy: int = 0  # workers that are solving a subproblem
    workers: int = 0
