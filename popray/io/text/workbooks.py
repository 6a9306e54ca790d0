"""The table in an .xlsx workbook, as CSV text whose lines are the sheet's rows."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, time
from functools import lru_cache
from pathlib import Path
from typing import Any

from popray.errors import InputError
from popray.io import limits
from popray.io.input_errors import warn
from popray.io.limits import require_at_most
from popray.io.text.names import as_csv_cell, quoted_list
from popray.io.text.streams import is_zip

_REMEDY = "Save the sheet as CSV, which has no such limit."
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED_ROWS = re.compile(rb'mergeCell ref="([A-Z]{1,3}(\d{1,7}):[A-Z]{1,3}(?!\2")\d{1,7})"')


def is_workbook(path: Path) -> bool:
    if not is_zip(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, zipfile.BadZipFile):
        return False


def workbook_as_csv(path: Path) -> bytes:
    status = path.stat()
    text, merged = _converted(path, status.st_mtime_ns, status.st_size)
    if merged:
        warn(f"{path}: only the first of the merged cells {merged} has a value. Unmerge and fill them.")
    return text


@lru_cache(1)  # a table is opened once for its header and again for its rows
def _converted(path: Path, *_version: int) -> tuple[bytes, str]:
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        raise InputError(
            f"{path} is a workbook, which needs openpyxl: pip install 'popray[all]'. Or save it as CSV."
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it does not know
            has_formulas, merged = _survey(path)
            return "".join(_lines(path, has_formulas)).encode(errors="replace"), merged
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can raise almost anything
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again, or as CSV."
        ) from None


def _survey(path: Path) -> tuple[bool, str]:
    """Whether there are formulas, and a range that merges rows. Checks the size before anything is parsed."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())  # zipfile unpacks no more than this
        require_at_most(size, limits.MAX_WORKBOOK_BYTES, "bytes when unpacked", path, _REMEDY)
        sheets = [archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")]
    merged = (found[1].decode() for found in map(_MERGED_ROWS.search, sheets) if found)
    return any(map(_FORMULA.search, sheets)), next(merged, "")


def _lines(path: Path, has_formulas: bool) -> Iterator[str]:
    from openpyxl import load_workbook

    with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=True)) as book:
        sheet = _chosen_sheet(book, path)
        rows = list(_rows(sheet, path))
        if has_formulas:
            with closing(load_workbook(file, read_only=True)) as formulas:
                _require_values(sheet, formulas[sheet.title], path)
    width = max(map(len, rows), default=0)
    require_at_most(width * len(rows), limits.MAX_WORKBOOK_CELLS, "cells", path, _REMEDY)
    return (",".join(row) + "," * (width - len(row)) + "\n" if row else "\n" for row in rows)


def _chosen_sheet(book: Any, path: Path) -> Any:
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    filled = [sheet for sheet in shown if any(_rows(sheet, path))]
    named = [sheet for sheet in filled if sheet.title.strip().casefold() == path.stem.casefold()]
    if not filled:
        raise InputError(f"{path} has no sheet with anything in it. Check that it is the right file.")
    if len(filled) > 1 and not named:
        raise InputError(
            f"{path} has several sheets: {quoted_list([sheet.title for sheet in filled])}. "
            f'Name the one to read "{path.stem}", like the file, or save it by itself.'
        )
    return (named or filled)[0]


def _rows(sheet: Any, path: Path) -> Iterator[list[str]]:
    """Without the empty cells at their ends."""
    sheet.reset_dimensions()  # the size that a file states is often wrong
    cells = 0
    for values in sheet.iter_rows(values_only=True):
        cells += 1 + len(values)
        require_at_most(cells, limits.MAX_WORKBOOK_CELLS, "cells", path, _REMEDY)
        row = list(map(_as_cell, values))
        while row and not row[-1]:
            row.pop()
        yield row


def _require_values(sheet: Any, formulas: Any, path: Path) -> None:
    """A formula that no spreadsheet has calculated would be read as an empty cell, and so as a default."""
    formulas.reset_dimensions()
    for values, sources in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        for value, source in zip(values, sources, strict=True):
            if source.data_type == "f" and value.value is None and value.data_type != "str":
                raise InputError(
                    f"{path}, cell {source.coordinate}: this formula has no saved value. "
                    "Open the workbook in a spreadsheet and save it, or write the value."
                )


def _as_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return str(value).removesuffix(".0")
    return as_csv_cell(value.isoformat() if isinstance(value, date | time) else str(value))
