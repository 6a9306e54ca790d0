"""`popray.bound`: a cost that no valid plan is below."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, Self

from popray.cdn.bound.ascent import Ascent
from popray.cdn.bound.warmup import ensure_compiled
from popray.cdn.instance import Instance
from popray.formats.instances import read_instance
from popray.formats.tables import PathLike
from popray.settings import Settings

_LAST_WAIT = 0.3  # seconds for a cancelled ascent to notice; its value can be read without it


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
    ascent = Ascent(instance, _deadline(settings, began))
    try:
        ascent.run()
        stop = "converged" if ascent.converged else "time_limit"
    except KeyboardInterrupt:
        stop = "interrupted"
    return Bound(ascent.value, ascent.iterations, time.monotonic() - began, stop)


class Prover:
    """If the settings ask for a bound, raises it in a thread from the start of a `with` block on."""

    def __init__(
        self, instance: Instance, settings: Settings, began: float, compiling: Callable[[], object]
    ) -> None:
        self._asked = settings.bound
        self._deadline = _deadline(settings, began)
        self._ascent = Ascent(instance, self._deadline)
        self._thread = threading.Thread(target=self._run, name="popray-bound", daemon=True)
        if self._asked:
            ensure_compiled(compiling)

    def __enter__(self) -> Self:
        if self._asked:
            self._thread.start()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is not None:
            self._ascent.cancel()

    def finish(self, stop: str) -> float | None:
        """The bound, once it converges or time is up; at once if the user is what stopped the search."""
        if not self._asked:
            return None
        with suppress(KeyboardInterrupt):
            while stop not in ("interrupted", "callback") and self._is_working():
                self._thread.join(0.1)
        self._ascent.cancel()
        self._thread.join(_LAST_WAIT)
        return self._ascent.value

    def _is_working(self) -> bool:
        return self._thread.is_alive() and time.monotonic() < self._deadline

    def _run(self) -> None:
        with suppress(MemoryError):  # the plan matters more, and the bound so far stands
            self._ascent.run()


def _deadline(settings: Settings, began: float) -> float:
    return math.inf if settings.time_limit is None else began + settings.time_limit
