"""Shows progress on standard error: one live line on a terminal, and timestamped lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from popray.cli.streams import print_stderr
from popray.common.formatting import amount, saving
from popray.popmusic.progress import Progress
from popray.reporting.summary_rows import COMPILING_NOTICE

LINE_EVERY_SECONDS = 5.0

ProgressFormatter = Callable[[Any], str]


class AnyProgress(Protocol):
    """What the progress of a run, an experiment and a replay have in common."""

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


class ProgressLog:
    """Prints a line at each change of phase and every few seconds, for a log file."""

    def __init__(self, describe: ProgressFormatter = describe) -> None:
        self._describe = describe
        self._last: AnyProgress | None = None

    def show(self, progress: AnyProgress) -> None:
        last = self._last
        if last and last.phase == progress.phase and progress.seconds < last.seconds + LINE_EVERY_SECONDS:
            return
        self._last = progress
        print_stderr(f"[{progress.seconds:6.1f} s] {self._describe(progress)}")


class LiveProgressLine:
    """Redrawn by rich's own thread, so the clock keeps running in phases that report nothing."""

    def __init__(self, began: float, describe: ProgressFormatter = describe) -> None:
        self._began, self._describe = began, describe
        self._latest: AnyProgress | None = None
        self._spinner = Spinner("line")

    def show(self, progress: AnyProgress) -> None:
        self._latest = progress

    def __rich__(self) -> Spinner:
        text = "starting" if self._latest is None else self._describe(self._latest)
        self._spinner.update(text=Text(f"{time.monotonic() - self._began:.0f} s  {text}"))
        return self._spinner


@contextmanager
def progress_display(
    began: float, describe: ProgressFormatter = describe
) -> Iterator[Callable[[AnyProgress], None]]:
    """Yield the function to call with each progress report."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if sys.stderr and sys.stderr.isatty() and not console.is_dumb_terminal:
        line = LiveProgressLine(began, describe)
        with Live(line, console=console, transient=True):
            yield _with_compiling_notice(line.show)
    else:
        yield _with_compiling_notice(ProgressLog(describe).show)


def _with_compiling_notice(show: Callable[[AnyProgress], None]) -> Callable[[AnyProgress], None]:
    notice_shown = False

    def show_with_notice(progress: AnyProgress) -> None:
        nonlocal notice_shown
        if progress.phase == "compiling" and not notice_shown:
            notice_shown = True
            print_stderr(COMPILING_NOTICE)
        show(progress)

    return show_with_notice
