"""The table in an .xlsx workbook."""

import warnings
import zipfile
from contextlib import suppress
from datetime import date, time
from pathlib import Path
from typing import Any

from popray.errors import InputError
from popray.io import limits
from popray.io.limits import require_at_most
from popray.io.text.names import quoted_list
from popray.io.text.streams import ZIP, signature

_REMEDY = "Save the sheet as CSV, which has no such limit."


def is_workbook(path: Path) -> bool:
    if signature(path).startswith(ZIP):
        with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    return False


def workbook_rows(path: Path) -> list[list[str]]:
    """Cells that are merged down a column all have the value of the first."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            f"{path} is a workbook, which needs openpyxl: pip install 'popray[all]'. Or save it as CSV."
        ) from None
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of unknown styles
            size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            require_at_most(size, limits.MAX_WORKBOOK_BYTES, "bytes when unpacked", path, _REMEDY)
            sheet = _chosen_sheet(load_workbook(file, data_only=True), path)
            sources = load_workbook(file, read_only=True)[sheet.title]
            formulas = [cell.coordinate for row in sources.rows for cell in row if cell.data_type == "f"]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can raise almost anything
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again.") from None
    for place in (at for at in formulas if sheet[at].value is None and sheet[at].data_type != "str"):
        raise InputError(
            f"{path}, cell {place}: this formula has no saved value. "
            "Open the workbook in a spreadsheet and save it, or write the value."
        )
    rows = [list(map(_as_text, row)) for row in sheet.values]
    for left, top, _, bottom in (merged.bounds for merged in sheet.merged_cells.ranges):
        for row in rows[top:bottom]:
            row[left - 1] = rows[top - 1][left - 1]
    return rows


def _chosen_sheet(book: Any, path: Path) -> Any:
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in shown:
        require_at_most(sheet.max_row * sheet.max_column, limits.MAX_WORKBOOK_CELLS, "cells", path, _REMEDY)
    filled = [sheet for sheet in shown if any(map(any, sheet.values))]
    named = [sheet for sheet in filled if sheet.title.strip().casefold() == path.stem.casefold()]
    if not filled:
        raise InputError(f"{path} has no sheet with anything in it. Check that it is the right file.")
    if len(filled) > 1 and not named:
        raise InputError(
            f"{path} has several sheets: {quoted_list([sheet.title for sheet in filled])}. "
            f'Name the one to read "{path.stem}", like the file, or save it by itself.'
        )
    return (named or filled)[0]


def _as_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).removesuffix(".0" * isinstance(value, float))
