"""How a text file separates its cells, and its records as Python's forgiving reader finds them."""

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
from popray.io.limits import LONGEST_LINE
from popray.io.text.encodings import decode, line_blocks

_HEAD_BYTES = 1 << 16
_HEAD_RECORDS = 100
_HINT = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*(\r\n|\r|\n)', re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\r\n]+)')


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","  # " " stands for any run of blanks
    padded: bool = False  # spaces around a cell are layout, and not part of it


class Record(NamedTuple):
    line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]

    @property
    def is_remark(self) -> bool:
        """A comment, the fence around text copied from Markdown, or DOS's mark for the end of a file."""
        return self.cells[0].lstrip().startswith(("#", "```", "\x1a"))


@dataclass(frozen=True)
class Head:
    """The start of a file, in which to look for its dialect and its header."""

    path: Path
    text: str
    hint: str | None  # the delimiter that a first line such as `sep=;` names

    def records(self, dialect: Dialect) -> list[Record]:
        found: list[Record] = []
        with suppress(InputError):  # the dialect may be the wrong one; if not, reading will report it
            records = read_records([self.text], dialect, self.path)
            for record in islice(records, bool(self.hint), None):
                if record.filled:
                    found.append(record)
                if len(found) == _HEAD_RECORDS:
                    break
        return found


def read_head(path: Path) -> Head:
    with closing(line_blocks(path, _HEAD_BYTES)) as blocks:
        text = decode(next(blocks, b""))
    hint = _HINT.match(text)
    return Head(path, text, hint[1] if hint and hint[1].isascii() else None)


def read_records(texts: Iterable[str], dialect: Dialect, path: Path, line: int = 1) -> Iterator[Record]:
    """Each text is whole lines, of which the very first is number `line`. Empty lines give no record."""
    lines = (one for text in texts for one in io.StringIO(text, newline=""))
    if dialect.delimiter == " ":
        for number, one in enumerate(lines, line):
            if cells := [bare or inside.replace('""', '"') for inside, bare in _WORD.findall(one)]:
                yield Record(number, number, cells)
        return

    taken: list[str] = []

    def noted() -> Iterator[str]:
        for one in lines:
            taken.append(one)
            yield one

    def split(source: Iterable[str], strict: bool) -> Iterator[list[str]]:
        return csv.reader(source, delimiter=dialect.delimiter, skipinitialspace=dialect.padded, strict=strict)

    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    try:
        for cells in split(noted(), strict=False):
            if cells:
                # A quote that is not closed swallows the rows below it, and only a strict reader objects.
                if len(taken) > 1 or cells[-1].endswith(("\n", "\r")):
                    list(split(taken, strict=True))
                yield Record(line, line + len(taken) - 1, cells)
            line += len(taken)
            taken.clear()
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quote is opened here and not closed at the end of a cell. "
            "Close it, and write a quote within a quoted cell twice."
        ) from error
