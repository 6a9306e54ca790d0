"""Downloads a job's run or checkpoint, as atomically as a local run writes it."""

from collections.abc import Collection
from typing import Any

from popray.io.folders.output import FolderKind
from popray.io.folders.remote import writing_file
from popray.io.folders.uris import Location
from popray.solving.checkpoint.file import CHECKPOINT
from popray.solving.folder import RUN
from popray.submitting.job_output import JobOutput


def download_run(
    output: JobOutput,
    prefix: str,
    names: Collection[str],
    out: Location,
    force: bool,
    instance: str,
    kind: FolderKind = RUN,
) -> dict[str, Any]:
    """Download a run completely or not at all, and return its summary."""
    with kind.writing(out, force, keeps_progress=False) as staging:
        for name in set(names) - {RUN.marker}:
            output.download(prefix + name, staging / name)
        return output.download_summary(
            prefix + RUN.marker, staging / RUN.marker, instance=instance, folder=str(out)
        )


def fetch_checkpoint(output: JobOutput, out: Location, force: bool, kind: FolderKind) -> None:
    kind.check(out, force)
    with writing_file(out, CHECKPOINT) as file:
        output.download(CHECKPOINT, file)
