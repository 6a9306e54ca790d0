"""A table's file as CSV text, and its records by Python's `csv` module."""

import csv
import io
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, tee
from pathlib import Path
from typing import Any, NamedTuple

from popray.errors import InputError
from popray.io.limits import MAX_LINE_BYTES, MAX_STREAM_BYTES
from popray.io.text.markdown_tables import HEADER, markdown_rows
from popray.io.text.streams import decode, first_lines, is_parquet, line_blocks, read_text
from popray.io.text.workbooks import is_workbook, workbook_rows

_SAMPLE_BYTES = 1 << 16
_SAMPLE_RECORDS = 101  # enough for a header below 100 titles
_SEP_LINE = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*(\r\n|\r|\n)', re.IGNORECASE)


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
            first_line = max(first_line, 1 + bool(self.declared_delimiter))
            found += islice(
                (r for r in records if r.line >= first_line and r.non_empty_cells), _SAMPLE_RECORDS
            )
        return found


def is_text_file(path: Path) -> bool:
    return not (path.is_dir() or is_parquet(path) or is_workbook(path))


def table_blocks(path: Path, size: int, max_bytes: int = MAX_STREAM_BYTES) -> Generator[bytes, None, None]:
    """Blocks of whole lines. A workbook or a Markdown table is one block of CSV, with its line numbers."""
    if is_workbook(path) or (".csv" not in path.suffixes and HEADER.search(decode(first_lines(path)))):
        yield _converted(path, path.stat().st_mtime_ns, path.stat().st_size)
    else:
        with closing(line_blocks(path, size, max_bytes)) as blocks:
            yield from map(bytes, blocks)


def read_sample(path: Path) -> FileSample:
    with closing(table_blocks(path, _SAMPLE_BYTES)) as blocks:
        text = decode(next(blocks, b""))
    declared = _SEP_LINE.match(text)
    return FileSample(path, text, declared[1] if declared and declared[1].isascii() else None)


def read_records(texts: Iterable[str], dialect: Dialect, path: Path, line: int = 1) -> Iterator[Record]:
    """Parse `texts`, each made of whole lines, numbering from `line`. Empty lines give no record."""
    lines: Iterator[str] = (each for text in texts for each in io.StringIO(text, newline=""))
    if is_spaced := dialect.delimiter == " ":
        lines = (each.replace("\t", " ").strip() + "\n" for each in lines)

    def split(source: Iterable[str], strict: bool) -> Any:
        skips = dialect.padded or is_spaced
        return csv.reader(source, delimiter=dialect.delimiter, skipinitialspace=skips, strict=strict)

    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    lines, again = tee(lines)
    reader, first = split(lines, strict=False), line
    try:
        for cells in reader:
            own_lines = list(islice(again, first + reader.line_num - line))
            if cells:
                # An unclosed quote swallows the rows below it, which only a strict reader reports.
                if len(own_lines) > 1 or cells[-1].endswith(("\n", "\r")):
                    list(split(own_lines, strict=True))
                yield Record(line, line + len(own_lines) - 1, cells)
            line += len(own_lines)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quote is opened here and not closed at the end of a cell. "
            "Close it, and write a quote within a quoted cell twice."
        ) from error


@lru_cache(1)  # a table is opened once for its header and again for its rows
def _converted(path: Path, *_version: int) -> bytes:
    rows = workbook_rows(path) if is_workbook(path) else markdown_rows(read_text(path), path)
    csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue().encode(errors="replace")
