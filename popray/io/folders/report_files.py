"""Telling a report or a figure that popray wrote, and may replace, from a user's own file."""

import os
from contextlib import suppress
from pathlib import Path

from popray.errors import InputError

REPORT = "report.html"
MARK = "Made by popray report"  # in a file's metadata
_ENDS = 65_536  # bytes; a PDF has its metadata at the end


def is_report(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        head = file.read(_ENDS)
        file.seek(max(0, path.stat().st_size - _ENDS))
        return MARK.encode() in head + file.read()
    return False


def require_replaceable(path: Path) -> None:
    if os.path.lexists(path) and not is_report(path):
        raise InputError(f"{path} is there already, and popray did not write it. Choose another name.")
