"""`popray.bound`: a cost that no valid plan is below."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, Self

from popray.cdn.bound.background import Background
from popray.cdn.bound.warmup import ensure_compiled
from popray.cdn.instance import Instance
from popray.formats.instances import read_instance
from popray.formats.tables import PathLike
from popray.settings import Settings


@dataclass(frozen=True)
class Bound:
    """No valid plan costs less than `bound`, which `float()` also gives."""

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

    The time limit, or a `KeyboardInterrupt`, ends that early with a bound that is lower and as valid.
    """
    began, settings = time.monotonic(), Settings(time_limit=time_limit)
    if not isinstance(instance, Instance):
        instance = read_instance(instance)
    return run_bounding(instance, settings, began, lambda: None)


def run_bounding(
    instance: Instance, settings: Settings, began: float, compiling: Callable[[], object]
) -> Bound:
    ensure_compiled(compiling)
    work = Background(instance, _deadline(settings, began))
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


class Prover:
    """If the settings ask for a bound, raises it beside a search, from the start of a `with` block on."""

    def __init__(
        self, instance: Instance, settings: Settings, began: float, compiling: Callable[[], object]
    ) -> None:
        self._work: Background | None = None
        if settings.bound:
            ensure_compiled(compiling)
            self._work = Background(instance, _deadline(settings, began))

    def __enter__(self) -> Self:
        if self._work is not None:
            self._work.start()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._work is not None and failure is not None:
            self._work.stop()

    def finish(self, stop: str, notes: list[str]) -> float | None:
        """The bound, once it converges or time is up; at once if the user is what stopped the search."""
        if self._work is None:
            return None
        if stop not in ("interrupted", "callback", "failed", "time_limit"):
            with suppress(KeyboardInterrupt):
                self._work.wait()
        self._work.stop()
        if self._work.error is not None:  # the plan must not be lost, and the bound so far stands
            notes.append(f"The bound stopped rising early, because of {self._work.error!r}.")
        return self._work.ascent.value


def _deadline(settings: Settings, began: float) -> float:
    return math.inf if settings.time_limit is None else began + settings.time_limit
