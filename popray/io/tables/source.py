"""Where a table came from, so that an error or a warning can name the file and the line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Longs
from popray.errors import InputError
from popray.io.input_errors import MAX_LISTED, ErrorCollector, more_rows_note, warn

Lines = range | Longs


@dataclass(frozen=True)
class Source:
    name: str  # "requests.csv", or "the requests table" for one in memory
    path: Path | None = None
    header_line: int | None = None  # None unless the table is a CSV file
    delimiter: str = ","
    lines: Lines = range(0)  # of a batch: each row's line in CSV, and otherwise its number in the file
    errors: ErrorCollector | None = None  # collects errors; if None, the first is raised
    batches: Sequence["Source"] = ()  # of a whole table

    def __str__(self) -> str:
        return str(self.path or self.name)

    @property
    def is_csv(self) -> bool:
        return self.header_line is not None

    @property
    def header_location(self) -> str:
        return f"{self}, line {self.header_line}" if self.is_csv else str(self)

    def position(self, row: int) -> str:
        batch, number = self._locate(row)
        part = f"{batch.name}, " * (batch.path != self.path)
        return f"{part}line {number}" if batch.is_csv else f"{part}row {number} (counting from 0)"

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self}, {self.position(row)}: {problem}")

    def reject_table(self, problem: str, in_header: bool = True) -> None:
        """Report an error in the header, or in the table as a whole."""
        message = f"{self.header_location if in_header else self}: {problem}"
        if self.errors is None:
            raise InputError(message)
        self.errors.add(self, message)

    def reject_rows(self, bad: Flags, problem: Callable[[int], str], cells: pa.Array | None = None) -> None:
        """Report an error for each row flagged in `bad`.

        If there are too many to list, one row is listed for each distinct value in `cells`.
        """
        if not bad.any():
            return
        rows = np.flatnonzero(bad)
        total = len(rows)
        if self.errors is None:
            raise self.error(int(rows[0]), problem(int(rows[0])) + more_rows_note(total - 1))
        if cells is not None and total > MAX_LISTED:
            wrong = cells.filter(bad)
            rows = rows[pc.index_in(pc.unique(wrong)[:MAX_LISTED], wrong).to_numpy()]
        examples = [
            (self._locate(row)[1], str(self.error(row, problem(row)))) for row in rows[:MAX_LISTED].tolist()
        ]
        self.errors.add_group(self, examples, total)

    def warn_of_rows(self, suspect: Flags, problem: Callable[[int], str]) -> None:
        """Issue one warning, which names the first flagged row and counts the rest."""
        if suspect.any():
            row = int(suspect.argmax())
            warn(str(self.error(row, problem(row) + more_rows_note(int(suspect.sum()) - 1))))

    def _locate(self, row: int) -> tuple["Source", int]:
        for batch in self.batches or [self]:
            if row < len(batch.lines):
                return batch, int(batch.lines[row])
            row -= len(batch.lines)
        return self, row
