"""A job's output folder, as the head serves it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from popray.jobs.entry import OUT
from popray.jobs.job import Job, State
from popray.run.folder import with_instance_path


class Brought(NamedTuple):
    summary: dict[str, Any] | None = None  # as the command would have printed it here
    kept: str = ""  # a sentence on what was saved, to follow an error


@dataclass(frozen=True)
class Shelf:
    job: Job
    state: State

    def files(self, pattern: str) -> set[str]:
        return {path.removeprefix(f"{OUT}/") for path in self.job.files(self.state, f"{OUT}/{pattern}")}

    def read(self, path: str) -> bytes:
        return b"".join(self.job.blocks(self.state, f"{OUT}/{path}"))

    def download(self, path: str, target: Path) -> None:
        with target.open("wb") as file:
            file.writelines(self.job.blocks(self.state, f"{OUT}/{path}"))

    def download_summary(self, path: str, target: Path, **changes: object) -> dict[str, Any]:
        """`changes` make it speak of this machine's folders, and not of the cluster's."""
        summary = with_instance_path(json.loads(self.read(path)) | changes | {"job": self.job.id})
        target.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        return summary
