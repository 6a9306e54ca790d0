"""A job's output folder, as the head serves it."""

from dataclasses import dataclass
from pathlib import Path

from popray.submitting.entry import OUTPUT_FOLDER
from popray.submitting.job import JobState, SubmittedJob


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
