"""Downloads a job's run, as atomically as a local run writes it."""

import json
from collections.abc import Collection
from typing import Any

from popray.io.folders.output import FolderKind, write_summary
from popray.io.folders.uris import Location
from popray.solving.folder import RUN, with_instance_path
from popray.submitting.job_output import JobOutput


def download_run(
    output: JobOutput,
    prefix: str,
    names: Collection[str],
    out: Location,
    force: bool,
    instance: str,
    kind: FolderKind,
) -> dict[str, Any]:
    """Download a run completely or not at all, and return its summary, with this machine's paths."""
    with kind.writing(out, force, keeps_progress=False) as staging:
        for name in set(names) - {RUN.marker}:
            output.download(prefix + name, staging / name)
        changes = {"instance": instance, "folder": str(out), "job": output.job.id}
        summary = with_instance_path(json.loads(output.read(prefix + RUN.marker)) | changes)
        write_summary(summary, staging / RUN.marker)
    return summary
