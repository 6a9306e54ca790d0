"""Where a table came from, so that an error can point at a row of it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from popray.arrays import Flags
from popray.errors import InputError
from popray.formats.csv_files import line_of_row


@dataclass(frozen=True)
class Source:
    name: str  # "requests.csv", or "the requests table" for one in memory
    path: Path | None = None

    def __str__(self) -> str:
        return str(self.path or self.name)

    @property
    def is_csv(self) -> bool:
        return self.path is not None and self.path.suffix == ".csv"

    def position(self, row: int) -> str:
        line = line_of_row(self.path, row) if self.path and self.is_csv else None
        return f"line {line}" if line else f"row {row} (counting from 0)"

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self}, {self.position(row)}: {problem}")

    def refuse(self, bad: Flags, problem: Callable[[int], str]) -> None:
        """Raise for the first row flagged in `bad`, if there is one. Every test of rows ends here."""
        if bad.any():
            row, others = int(bad.argmax()), int(bad.sum()) - 1
            more = f" The same goes for {others:,} more row{'s' * (others > 1)}." if others else ""
            raise self.error(row, problem(row) + more)
