"""A run's progress on standard error: one live line on a terminal, timed lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from popray.cli.streams import say
from popray.common.formatting import amount, saving
from popray.popmusic.progress import Progress
from popray.reporting.summary_rows import COMPILING

LINE_EVERY_SECONDS = 5.0

Describe = Callable[[Any], str]


class Moment(Protocol):
    """The progress of a run or of an experiment."""

    @property
    def phase(self) -> str: ...

    @property
    def seconds(self) -> float: ...


def describe(progress: Progress) -> str:
    parts = [progress.phase]
    if progress.cost is not None:
        parts.append(f"cost {amount(progress.cost)}")
        if progress.start_cost is not None:
            parts.append(f"gain {saving(progress.start_cost, progress.cost)}")
    if progress.phase == "searching":
        parts += [
            f"O {progress.queued:,}",
            f"busy {progress.busy}/{progress.workers}",
            f"solved {progress.subproblems:,}",
        ]
    return "  ".join(parts)


class TimedLines:
    """A line at each change of phase and every few seconds: enough for a log, and no more."""

    def __init__(self, describe: Describe = describe) -> None:
        self._describe = describe
        self._last: Moment | None = None

    def show(self, progress: Moment) -> None:
        last = self._last
        if last and last.phase == progress.phase and progress.seconds < last.seconds + LINE_EVERY_SECONDS:
            return
        self._last = progress
        say(f"[{progress.seconds:6.1f} s] {self._describe(progress)}")


class LiveLine:
    """Drawn by rich's own thread, so the clock runs on through phases that report nothing."""

    def __init__(self, began: float, describe: Describe = describe) -> None:
        self._began, self._describe = began, describe
        self._latest: Moment | None = None
        self._spinner = Spinner("line")

    def show(self, progress: Moment) -> None:
        self._latest = progress

    def __rich__(self) -> Spinner:
        words = "starting" if self._latest is None else self._describe(self._latest)
        self._spinner.update(text=Text(f"{time.monotonic() - self._began:.0f} s  {words}"))
        return self._spinner


@contextmanager
def progress_display(began: float, describe: Describe = describe) -> Iterator[Callable[[Moment], None]]:
    """Give the function that shows each report."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if sys.stderr and sys.stderr.isatty() and not console.is_dumb_terminal:
        line = LiveLine(began, describe)
        with Live(line, console=console, transient=True):
            yield _with_notice(line.show)
    else:
        yield _with_notice(TimedLines(describe).show)


def _with_notice(show: Callable[[Moment], None]) -> Callable[[Moment], None]:
    told = False

    def show_with_notice(progress: Moment) -> None:
        nonlocal told
        if progress.phase == "compiling" and not told:
            told = True
            say(COMPILING)
        show(progress)

    return show_with_notice
