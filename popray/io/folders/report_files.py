"""Recognising the reports and figures that popray wrote, which it may replace."""

import os
from contextlib import suppress
from pathlib import Path

from popray.errors import InputError

REPORT = "report.html"
MARK = "Made by popray report"  # written in the metadata of every report and figure
_SEARCHED_BYTES = 65_536  # searched at each end of a file, as a PDF has its metadata last


def is_report(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        head = file.read(_SEARCHED_BYTES)
        file.seek(max(0, path.stat().st_size - _SEARCHED_BYTES))
        return MARK.encode() in head + file.read()
    return False


def require_replaceable(path: Path) -> None:
    if os.path.lexists(path) and not is_report(path):
        raise InputError(f"{path} already exists, and popray did not write it. Choose another name.")
