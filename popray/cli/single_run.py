"""What the commands for one run share: checkpoints, the progress display, and saving the result."""

from collections.abc import Callable, Mapping
from typing import Any

from popray.cli.command import Context, Reply, Status
from popray.cli.destination import Destination
from popray.cli.progress import progress_display
from popray.cli.streams import print_stderr
from popray.errors import PoprayError, SearchFailed
from popray.reporting.summary_rows import BEST_PLAN_SAVED
from popray.solving.checkpoint.checkpointer import Checkpointer
from popray.solving.context import RunContext


def search_and_save(
    search: Callable[[RunContext], Any],
    summary_lines: Callable[[Mapping[str, Any]], list[str]],
    given: Mapping[str, Any],
    fingerprint: Callable[[], str],
    destination: Destination,
    context: Context,
) -> Reply:
    """Run `search` and save its best result, even if it fails or is interrupted.

    `given` has the settings that the user gave. `fingerprint` identifies the input, so that a checkpoint is
    resumed only on the same data.
    """
    interrupts = context.interrupts
    try:
        checkpointer = Checkpointer(destination.checkpoint_file(), fingerprint, destination.resume)
        with progress_display(context, saving_phase="checking") as show:
            result = search(RunContext(checkpointer.settings(given), show, context.began, checkpointer))
            interrupts.hold()
        summary = destination.save(result)
    except SearchFailed as failure:
        folder = destination.save(failure.result)["folder"]
        raise PoprayError(f"{str(failure).rstrip()}\n{BEST_PLAN_SAVED} {folder}.") from failure
    finally:
        destination.clean_up()

    for note in result.notes:
        print_stderr(f"note: {note}")
    interrupted = interrupts.received or result.stop == "interrupted"
    return Reply(summary, summary_lines(summary), Status.INTERRUPTED if interrupted else Status.DONE)
