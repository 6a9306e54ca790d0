"""Where a table came from, so that an error can point at a row of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Longs
from popray.errors import InputError
from popray.io.input_errors import MOST_LISTED, Problems, more_rows, warn

Lines = range | Longs  # the line on which each of some rows starts


@dataclass(frozen=True)
class Source:
    name: str  # "requests.csv", or "the requests table" for one in memory
    path: Path | None = None
    header_line: int | None = None  # of a text file
    delimiter: str = ","
    lines: Sequence[Lines] = ()  # of a text file, block by block
    first_row: int = 0  # the row that `lines` begin with
    problems: Problems | None = None  # where faults are gathered; without it, the first one is raised

    def __str__(self) -> str:
        return str(self.path or self.name)

    @property
    def is_csv(self) -> bool:
        return self.header_line is not None

    @property
    def heading(self) -> str:
        return f"{self}, line {self.header_line}" if self.is_csv else str(self)

    def position(self, row: int) -> str:
        line = self._line(row)
        return f"line {line}" if line else f"row {row} (counting from 0)"

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self}, {self.position(row)}: {problem}")

    def fault(self, problem: str, in_header: bool = True) -> None:
        """Report what is wrong with the header, or with the table as a whole."""
        message = f"{self.heading if in_header else self}: {problem}"
        if self.problems is None:
            raise InputError(message)
        self.problems.add(self, message)

    def refuse(self, bad: Flags, problem: Callable[[int], str], cells: pa.Array | None = None) -> None:
        """Report the rows flagged in `bad`. Every test of rows ends here.

        If they are too many to list, one is listed for each different value in `cells`.
        """
        if not bad.any():
            return
        rows = np.flatnonzero(bad)
        total = len(rows)
        if self.problems is None:
            raise self.error(int(rows[0]), problem(int(rows[0])) + more_rows(total - 1))
        if cells is not None and total > MOST_LISTED:
            wrong = cells.filter(bad)
            rows = rows[pc.index_in(pc.unique(wrong)[:MOST_LISTED], wrong).to_numpy()]
        first = [
            (self._line(row) or row, str(self.error(row, problem(row))))
            for row in rows[:MOST_LISTED].tolist()
        ]
        self.problems.add_alike(self, first, total)

    def doubt(self, odd: Flags, problem: Callable[[int], str]) -> None:
        """Warn once of the rows flagged in `odd`."""
        if odd.any():
            row = int(odd.argmax())
            warn(str(self.error(row, problem(row) + more_rows(int(odd.sum()) - 1))))

    def _line(self, row: int) -> int | None:
        row -= self.first_row
        for lines in self.lines:
            if 0 <= row < len(lines):
                return int(lines[row])
            row -= len(lines)
        return None
