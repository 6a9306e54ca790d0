"""`popray solve` as a job."""

import argparse
from collections.abc import Mapping
from typing import Any

from popray.cli.command import Status
from popray.cli.commands.solve import closing
from popray.cli.destination import Destination, run_name
from popray.io.folders.uris import Place, Uri
from popray.io.instance.files import read_instance
from popray.jobs import results
from popray.jobs.cargo import Cargo, Packed
from popray.jobs.entry import EARLIER
from popray.jobs.shelf import Brought, Shelf
from popray.run.checkpoint.file import CHECKPOINT
from popray.run.folder import RUN

__all__ = ["PRODUCT", "bring", "closing", "pack", "status_of"]

PRODUCT = "plan"
_NOT_FLAGS = {"execute", "json", "instance", "start", "out", "address"}


def pack(typed: argparse.Namespace, cargo: Cargo) -> Packed:
    if not isinstance(typed.out, Uri):
        Destination(typed)
    if not isinstance(typed.instance, Uri):
        read_instance(typed.instance)
    flags = {name: value for name, value in vars(typed).items() if name not in _NOT_FLAGS}
    if typed.start is not None:
        flags["start"] = cargo.start(typed.start)
    if typed.resume:
        cargo.folder(typed.out, EARLIER, [CHECKPOINT])
    subject, force = cargo.instance(typed.instance), typed.force or typed.resume
    return Packed(subject, flags, str(typed.instance), run_name(typed.instance), force)


def bring(shelf: Shelf, out: Place, force: bool) -> Brought:
    if shelf.state.exit_code == Status.BAD_INPUT:  # it has at most the checkpoint that it was sent
        return Brought()
    names = shelf.files("*") & (RUN.files | {CHECKPOINT})
    if shelf.state.ended and RUN.marker in names:
        summary = results.fetch_run(shelf, names, out, force)
        return Brought(summary, f"The best plan so far is saved in {out}.")
    if CHECKPOINT in names:
        results.fetch_checkpoint(shelf, out, force)
        return Brought(None, f"Its checkpoint is saved in {out}, and --resume goes on from there.")
    return Brought()


def status_of(summary: Mapping[str, Any]) -> Status:
    return Status.DONE
