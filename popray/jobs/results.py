"""Bringing a job's run back, with the same care as a local run takes in writing it."""

from collections.abc import Collection
from typing import Any

from popray.io.folders.atomic import write_atomically
from popray.io.folders.remote import remove, writable
from popray.io.folders.uris import Place
from popray.jobs.shelf import Shelf
from popray.run.checkpoint.file import CHECKPOINT
from popray.run.folder import RUN


def fetch_run(shelf: Shelf, names: Collection[str], out: Place, force: bool) -> dict[str, Any]:
    summary = copy_run(shelf, "", names, out, force, shelf.state.labels["instance"])
    if CHECKPOINT not in names:
        remove(out, CHECKPOINT)  # the replaced run's
    return summary


def copy_run(
    shelf: Shelf, prefix: str, names: Collection[str], out: Place, force: bool, instance: str
) -> dict[str, Any]:
    """Whole or not at all. Returns its summary."""
    with RUN.writing(out, force) as staging:
        for name in set(names) - {RUN.marker}:
            shelf.download(prefix + name, staging / name)
        return shelf.download_summary(
            prefix + RUN.marker, staging / RUN.marker, instance=instance, folder=str(out)
        )


def fetch_checkpoint(shelf: Shelf, out: Place, force: bool) -> None:
    RUN.check(out, force)
    with writable(out, ()) as folder:
        folder.mkdir(parents=True, exist_ok=True)
        with write_atomically(folder / CHECKPOINT) as temporary:
            shelf.download(CHECKPOINT, temporary)
