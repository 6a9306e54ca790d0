"""What the commands that make one run share: its checkpoints, its progress, and saving it however it ends."""

from collections.abc import Callable, Mapping
from typing import Any

from popray.cli.command import Context, Reply, Status
from popray.cli.destination import Destination
from popray.cli.progress import progress_display
from popray.cli.streams import say
from popray.errors import PoprayError, SearchFailed
from popray.popmusic.progress import Progress
from popray.run.checkpoint.checkpointer import Checkpointer
from popray.run.context import RunContext


def search_and_save(
    search: Callable[[RunContext], Any],
    closing: Callable[[Mapping[str, Any]], list[str]],
    given: Mapping[str, Any],
    identity: Callable[[], str],
    destination: Destination,
    context: Context,
) -> Reply:
    """`given` are the settings that were typed, and `identity` ties a checkpoint to the data."""
    interrupts = context.interrupts
    try:
        checkpointer = Checkpointer(destination.checkpoints(), identity, destination.resume)
        with progress_display(context.began) as show:

            def watch(progress: Progress) -> None:
                if progress.phase == "checking":
                    interrupts.hold()
                show(progress)

            result = search(RunContext(checkpointer.settings(given), watch, context.began, checkpointer))
            interrupts.hold()
        summary = destination.save(result)
    except SearchFailed as failure:
        folder = destination.save(failure.result)["folder"]
        raise PoprayError(f"{str(failure).rstrip()}\nThe best plan so far is saved in {folder}.") from failure
    finally:
        destination.abandon()

    for note in result.notes:
        say(f"note: {note}")
    interrupted = interrupts.pressed or result.stop == "interrupted"
    return Reply(summary, closing(summary), Status.INTERRUPTED if interrupted else Status.DONE)
