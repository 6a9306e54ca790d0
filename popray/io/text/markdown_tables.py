"""A table drawn with pipes, as in Markdown, Org and database shells, as CSV with the same line numbers."""

import re
from pathlib import Path

from popray.errors import InputError
from popray.io.text.names import as_csv_cell

_RULE = re.compile(r"(?=.*[|+])(?=.*(?:--|:-|-:))[-|+: \t]+")  # the line below the header
_CELL_BORDER = re.compile(r"(?<!\\)\|")
_WRAPPED = re.compile(r"(\*\*|__|\*|`)(?P<inner>[^*`]+)\1|\[(?P<label>[^\]]+)\]\([^)]*\)")
_ESCAPE = re.compile(r"\\([|*_`\[\]\\])")


def has_markdown_table(text: str) -> bool:
    lines = text.split("\n")
    return any(_is_header(lines, number) for number in range(len(lines) - 1))


def markdown_as_csv(text: str, path: Path) -> bytes:
    """Tables with the same header are one table. Whatever is around them becomes empty lines."""
    lines, converted = text.split("\n"), []
    header: list[str] = []
    is_inside = False
    for number, line in enumerate(lines):
        row: list[str] = []
        if not is_inside and _is_header(lines, number):
            is_inside, row = True, [] if header else _cells(line)
            if header and _cells(line) != header:
                raise InputError(
                    f"{path}, line {number + 1}: a second table begins here, with other columns. "
                    "Keep one table in the file."
                )
            header = header or row
        elif "|" not in line and not _RULE.fullmatch(line):
            is_inside = False
        elif is_inside and not _RULE.fullmatch(line):
            row = _cells(line, len(header))
        converted.append(",".join(map(as_csv_cell, row)))
    return "\n".join(converted).encode()


def _is_header(lines: list[str], number: int) -> bool:
    line, below = lines[number], "".join(lines[number + 1 : number + 2]).rstrip("\r")
    return "|" in line and bool(_RULE.fullmatch(below)) and not _RULE.fullmatch(line)


def _cells(line: str, width: int = 0) -> list[str]:
    cells = [cell.strip() for cell in _CELL_BORDER.split(line)]
    if len(cells) != width:  # otherwise there are no outer pipes, and an empty cell at either end is a cell
        cells = cells[not cells[0] : len(cells) - (not cells[-1])]
    return [_ESCAPE.sub(r"\1", _without_markup(cell)) for cell in cells]


def _without_markup(cell: str) -> str:
    found = _WRAPPED.fullmatch(cell)
    return (found["inner"] or found["label"]) if found else cell
