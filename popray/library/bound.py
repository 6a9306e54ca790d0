"""`popray.bound`: a lower bound on the cost of every valid plan."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from popray.cdn.bound.background import BackgroundAscent
from popray.cdn.model.instance import Instance
from popray.cdn.warmup import ensure_compiled
from popray.io.folders.uris import PathLike
from popray.io.instance.files import as_instance
from popray.solving.settings import Settings


@dataclass(frozen=True)
class Bound:
    """A proved lower bound: no valid plan costs less than `bound`, which `float()` also gives."""

    bound: float
    iterations: int
    seconds: float
    stop: str  # converged, time_limit or interrupted

    def __float__(self) -> float:
        return self.bound

    def summary(self) -> dict[str, Any]:
        return asdict(self)


def bound(instance: Instance | PathLike, *, time_limit: float | None = None) -> Bound:
    """Prove a lower bound on the cost of an instance's plans, and raise it until it converges.

    The time limit, or a `KeyboardInterrupt`, ends that early with a lower but still valid bound.
    """
    began, settings = time.monotonic(), Settings(time_limit=time_limit)
    return compute_bound(as_instance(instance), settings, began, lambda: None)


def compute_bound(
    instance: Instance, settings: Settings, began: float, compiling: Callable[[], object]
) -> Bound:
    ensure_compiled(compiling, contents=0)
    work = BackgroundAscent(instance, settings.budget(began))
    ascent = work.ascent
    try:
        work.start()
        work.wait()
        stop = "converged" if ascent.converged else "time_limit"
    except KeyboardInterrupt:
        stop = "interrupted"
    finally:
        work.stop()
    if work.error is not None:
        raise work.error
    return Bound(ascent.value, ascent.iterations, time.monotonic() - began, stop)
