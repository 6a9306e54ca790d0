"""A job's output folder, as the head serves it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from popray.solving.folder import with_instance_path
from popray.submitting.entry import OUTPUT_FOLDER
from popray.submitting.job import JobState, SubmittedJob


class FetchResult(NamedTuple):
    summary: dict[str, Any] | None = None  # as the command would have printed it locally
    saved_note: str = ""  # says what was saved; appended to an error message


@dataclass(frozen=True)
class JobOutput:
    job: SubmittedJob
    state: JobState

    def files(self, pattern: str) -> set[str]:
        return {
            path.removeprefix(f"{OUTPUT_FOLDER}/")
            for path in self.job.files(self.state, f"{OUTPUT_FOLDER}/{pattern}")
        }

    def read(self, path: str) -> bytes:
        return b"".join(self.job.stream(self.state, f"{OUTPUT_FOLDER}/{path}"))

    def download(self, path: str, target: Path) -> None:
        with target.open("wb") as file:
            file.writelines(self.job.stream(self.state, f"{OUTPUT_FOLDER}/{path}"))

    def download_summary(self, path: str, target: Path, **changes: object) -> dict[str, Any]:
        """`changes` replace the cluster's paths in the summary with this machine's."""
        summary = with_instance_path(json.loads(self.read(path)) | changes | {"job": self.job.id})
        target.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        return summary
