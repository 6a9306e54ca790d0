"""Shows progress on standard error: one live line on a terminal, and timestamped lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from popray.cli.command import Context
from popray.cli.streams import print_stderr
from popray.common.formatting import amount, saving
from popray.popmusic.progress import Progress
from popray.reporting.summary_rows import COMPILING_NOTICE

LINE_EVERY_SECONDS = 5.0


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


@contextmanager
def progress_display(
    context: Context, describe: Callable[[Any], str] = describe, *, saving_phase: str | None = None
) -> Iterator[Callable[[Any], None]]:
    """Yield the function to call with each progress report, which has a `phase` and `seconds`.

    From `saving_phase` on, Ctrl-C no longer interrupts the command.
    """
    console, spinner = Console(stderr=True, markup=False, highlight=False, emoji=False), Spinner("line")
    is_live = sys.stderr and sys.stderr.isatty() and not console.is_dumb_terminal
    shown: Any = None
    has_compiled = False

    def show(progress: Any) -> None:
        nonlocal shown, has_compiled
        if progress.phase == saving_phase:
            context.interrupts.hold()
        if progress.phase == "compiling" and not has_compiled:
            has_compiled = True
            print_stderr(COMPILING_NOTICE)
        if is_live:
            shown = progress
        elif (
            not shown
            or shown.phase != progress.phase
            or progress.seconds >= shown.seconds + LINE_EVERY_SECONDS
        ):
            shown = progress
            print_stderr(f"[{progress.seconds:6.1f} s] {describe(progress)}")

    def live_line() -> Spinner:
        """Called by rich's own thread, so the clock keeps running in phases that report nothing."""
        text = "starting" if shown is None else describe(shown)
        spinner.update(text=Text(f"{time.monotonic() - context.began:.0f} s  {text}"))
        return spinner

    with Live(get_renderable=live_line, console=console, transient=True) if is_live else nullcontext():
        yield show
