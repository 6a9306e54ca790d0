"""`popray solve` as a job."""

import argparse
from collections.abc import Mapping
from typing import Any

from popray.cli.command import Status
from popray.cli.commands.solve import summary_lines
from popray.cli.destination import Destination, run_name
from popray.io.folders.uris import Location, Uri
from popray.io.instance.files import read_instance
from popray.reporting.summary_rows import BEST_PLAN_SAVED
from popray.solving.checkpoint.file import CHECKPOINT
from popray.solving.folder import RUN
from popray.submitting import run_download
from popray.submitting.entry import INITIAL_OUTPUT
from popray.submitting.job_output import FetchResult, JobOutput
from popray.submitting.uploads import JobUploads, PackedCommand

__all__ = ["RESULT_NOUN", "fetch", "pack", "status_of", "summary_lines"]

RESULT_NOUN = "plan"
_NOT_FLAGS = {"execute", "json", "instance", "start", "out", "address"}


def pack(arguments: argparse.Namespace, uploads: JobUploads) -> PackedCommand:
    if not isinstance(arguments.out, Uri):
        Destination(arguments)
    if not isinstance(arguments.instance, Uri):
        read_instance(arguments.instance)
    flags = {name: value for name, value in vars(arguments).items() if name not in _NOT_FLAGS}
    if arguments.start is not None:
        flags["start"] = uploads.add_start_plan(arguments.start)
    if arguments.resume:
        uploads.add_folder(arguments.out, INITIAL_OUTPUT, [CHECKPOINT])
    instance_path, force = uploads.add_instance(arguments.instance), arguments.force or arguments.resume
    return PackedCommand(instance_path, flags, str(arguments.instance), run_name(arguments.instance), force)


def fetch(output: JobOutput, out: Location, force: bool) -> FetchResult:
    if output.state.exit_code == Status.BAD_INPUT:  # its output holds at most the uploaded checkpoint
        return FetchResult()
    names = output.files("*") & (RUN.files | {CHECKPOINT})
    if output.state.ended and RUN.marker in names:
        summary = run_download.fetch_run(output, names, out, force)
        return FetchResult(summary, f"{BEST_PLAN_SAVED} {out}.")
    if CHECKPOINT in names:
        run_download.fetch_checkpoint(output, out, force)
        return FetchResult(None, f"Its checkpoint is saved in {out}, and --resume continues from it.")
    return FetchResult()


def status_of(summary: Mapping[str, Any]) -> Status:
    return Status.DONE
