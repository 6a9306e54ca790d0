"""The lower bound that `solve --bound` computes beside its search."""

from contextlib import suppress
from functools import partial
from typing import Self

from popray.cdn.bound.background import BackgroundAscent
from popray.cdn.model.instance import Instance
from popray.cdn.warmup import ensure_compiled
from popray.solving.context import RunContext


class ConcurrentBound:
    """A context manager that computes the bound in a thread, if the settings ask for one."""

    def __init__(self, instance: Instance, context: RunContext) -> None:
        self._work: BackgroundAscent | None = None
        if context.settings.bound:
            ensure_compiled(partial(context.announce, "compiling"), len(instance.contents))
            self._work = BackgroundAscent(instance, context.budget)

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
