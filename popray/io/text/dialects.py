"""CSV dialects, and a tolerant record reader built on Python's `csv` module."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from popray.errors import InputError
from popray.io.limits import MAX_LINE_BYTES
from popray.io.text.encodings import decode
from popray.io.text.table_text import table_blocks

_SAMPLE_BYTES = 1 << 16
_SAMPLE_RECORDS = 101  # enough for a header below 100 titles
_SEP_LINE = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*(\r\n|\r|\n)', re.IGNORECASE)
_SPACE_SEPARATED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\r\n]+)')


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","  # " " means any run of spaces or tabs
    padded: bool = False  # spaces around a cell are padding, and are stripped


class Record(NamedTuple):
    """One row of cells. It spans several lines if a quoted cell contains a line break."""

    line: int
    last_line: int
    cells: list[str]

    @property
    def non_empty_cells(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]

    @property
    def is_comment(self) -> bool:
        """True for a `#` comment, a Markdown code fence or DOS's end-of-file character."""
        return self.cells[0].lstrip().startswith(("#", "```", "\x1a"))


@dataclass(frozen=True)
class FileSample:
    """The first lines of a file, from which its dialect and header are detected."""

    path: Path
    text: str
    declared_delimiter: str | None  # from a first line such as `sep=;`

    def records(self, dialect: Dialect, first_line: int = 1) -> list[Record]:
        """The first records that are not empty, from that line on."""
        found: list[Record] = []
        with suppress(InputError):  # the dialect is only a candidate; the full read reports errors
            records = read_records([self.text], dialect, self.path)
            for record in islice(records, bool(self.declared_delimiter), None):
                if record.line >= first_line and record.non_empty_cells:
                    found.append(record)
                if len(found) == _SAMPLE_RECORDS:
                    break
        return found


def read_sample(path: Path) -> FileSample:
    with closing(table_blocks(path, _SAMPLE_BYTES)) as blocks:
        text = decode(next(blocks, b""))
    declared = _SEP_LINE.match(text)
    return FileSample(path, text, declared[1] if declared and declared[1].isascii() else None)


def read_records(texts: Iterable[str], dialect: Dialect, path: Path, line: int = 1) -> Iterator[Record]:
    """Parse `texts`, each made of whole lines, numbering from `line`. Empty lines give no record."""
    lines = (text_line for text in texts for text_line in io.StringIO(text, newline=""))
    if dialect.delimiter == " ":
        for number, text_line in enumerate(lines, line):
            if cells := [
                bare or in_quotes.replace('""', '"')
                for in_quotes, bare in _SPACE_SEPARATED_CELL.findall(text_line)
            ]:
                yield Record(number, number, cells)
        return

    record_lines: list[str] = []

    def recorded_lines() -> Iterator[str]:
        for text_line in lines:
            record_lines.append(text_line)
            yield text_line

    def split(source: Iterable[str], strict: bool) -> Iterator[list[str]]:
        return csv.reader(source, delimiter=dialect.delimiter, skipinitialspace=dialect.padded, strict=strict)

    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    try:
        for cells in split(recorded_lines(), strict=False):
            if cells:
                # An unclosed quote swallows the rows below it, which only a strict reader reports.
                if len(record_lines) > 1 or cells[-1].endswith(("\n", "\r")):
                    list(split(record_lines, strict=True))
                yield Record(line, line + len(record_lines) - 1, cells)
            line += len(record_lines)
            record_lines.clear()
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quote is opened here and not closed at the end of a cell. "
            "Close it, and write a quote within a quoted cell twice."
        ) from error
