"""CSV files as tables of text. pyarrow reads them; Python's reader is used only to count lines."""

import csv
from collections.abc import Collection, Generator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from popray.errors import InputError


def read_header(path: Path) -> list[str]:
    with closing(_records(path)) as records:
        for line, cells in records:
            if any("\0" in cell for cell in cells):
                raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save it as CSV in UTF-8.")
            return cells
    raise InputError(f"{path} is empty. Its first line must name the columns.")


def read_text(path: Path, columns: Collection[str]) -> pa.Table:
    """The named columns, all as text: guessing types would turn the name 007 into 7."""
    try:
        return pyarrow.csv.read_csv(
            path,
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(columns, pa.string()), include_columns=list(columns)
            ),
        )
    except (pa.ArrowInvalid, pa.ArrowKeyError, UnicodeError) as error:
        if line_of_row(path, 0) is None:  # pyarrow refuses a lone header with no line break after it
            return pa.table({name: pa.array([], pa.string()) for name in columns})
        problem = _first_damaged_line(path) or f"{path} cannot be read as CSV ({error}). Check its quotes."
        raise InputError(problem) from error


def line_of_row(path: Path, row: int) -> int | None:
    """The line on which a data row starts. Blank lines and quoted line breaks make it more than row + 2."""
    with suppress(OSError), closing(_records(path)) as records:
        for line, _ in islice(records, row + 1, None):
            return line
    return None


def _records(path: Path) -> Generator[tuple[int, list[str]], None, None]:
    with path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
        reader = csv.reader(file)
        line = 1
        try:
            for cells in reader:
                if cells:
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{path}, line {line}: {error}. Look for a quote that is not closed.") from error


def _first_damaged_line(path: Path) -> str | None:
    width = len(read_header(path))
    with closing(_records(path)) as records:
        for line, cells in records:
            if len(cells) != width:
                return (
                    f"{path}, line {line}: the header has {width} cells but this line has {len(cells)}. "
                    "Give every column a cell, and put quotes around a name that holds a comma."
                )
            try:
                "".join(cells).encode()
            except UnicodeEncodeError:
                return f"{path}, line {line}: this is not UTF-8 text. Save the file as CSV in UTF-8."
    return None
