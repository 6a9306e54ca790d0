"""Results, saved a line at a time, so that a measurement can be interrupted or made in several calls."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Record:
    key: str  # of its run
    instance: str
    digest: str
    method: str
    limit: float | None
    workers: int
    seed: int | None
    seconds: float  # of wall time
    peak_mb: float
    machine: str
    version: str
    value: float | None = None  # the cost or the bound; None if the run failed
    stop: str = ""
    notes: list[str] = field(default_factory=list)
    trace: list[list[float]] = field(default_factory=list)  # pairs of seconds and cost
    generated: bool = False  # by `popray generate`, so that it is nobody else's data


class Journal:
    """`records` has the latest result of each run."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / "results.jsonl"
        self._path.touch()
        self.records: dict[str, Record] = {}
        text = self._path.read_text(encoding="utf-8")
        for line in text.splitlines():
            with suppress(json.JSONDecodeError):  # cut short by an interruption
                record = Record(**json.loads(line))
                self.records[record.key] = record
        if text and not text.endswith("\n"):
            self._append("")

    def add(self, record: Record) -> None:
        self.records[record.key] = record
        self._append(json.dumps(asdict(record)))

    def has_result(self, key: str) -> bool:
        return key in self.records and self.records[key].value is not None

    def _append(self, line: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")
