"""Which line of a file is its header, and which of the header's cells is which column."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.limits import MOST_COLUMNS, SPLIT_IT, require_at_most
from popray.io.tables.schema import Column, Schema
from popray.io.tables.source import Source
from popray.io.text.dialects import Dialect, Head, Record, read_head
from popray.io.text.encodings import require_text
from popray.io.text.names import quoted, suggestion
from popray.io.text.numbers import is_number

_DELIMITERS = ",;\t| "


@dataclass(frozen=True)
class Layout:
    path: Path
    dialect: Dialect
    header: list[str]  # as wide as the rows, so "" stands for a column with no name
    line: int
    last_line: int


def folded(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def match_columns(header: Sequence[str], schema: Schema) -> dict[str, int]:
    """The position of each column that is present."""
    return {name: places[0] for name, places in _candidates(header, schema).items()}


def vet_header(header: Sequence[str], schema: Schema, source: Source) -> dict[str, int]:
    """`match_columns`, with complaints."""
    candidates = _candidates(header, schema)
    used = {place for places in candidates.values() for place in places}
    unknown = [name for place, name in enumerate(header) if place not in used and name.strip()]
    needs = f"The table needs the columns {', '.join(schema.required)}"
    if schema.required and not candidates:
        found = ", ".join(quoted(name) for name in unknown[:12]) + ", …" * (len(unknown) > 12)
        raise InputError(
            f'{source.heading}: the column "{schema.required[0]}" is missing. '
            f"{needs}, named in a header, and has {found or 'none'}."
        )
    for column in schema.columns:
        places = candidates.get(column.name, [])
        if len(places) > 1:
            source.fault(f'the column "{column.name}" is repeated. Keep one of them.')
        elif places and "MBps" in header[places[0]]:
            warn(
                f"{source.heading}: the column {quoted(header[places[0]])} is read as megabits a second. "
                f"Name it {column.name}, and if it holds megabytes, multiply it by 8."
            )
        elif not places and column.required:
            close = suggestion(column.name, unknown).replace("did you mean", "is it")
            has = f", and has {', '.join(map(quoted, header[:40]))}" if column.aliases else ""
            source.fault(f'the column "{column.name}" is missing{close}. {needs}{has}.')
    absent = [column for column in schema.columns if column.name not in candidates]
    for name in unknown:
        meant = max(absent, key=lambda column: _likeness(name, column), default=None)
        if meant and not meant.required and not meant.aliases and _likeness(name, meant):
            warn(
                f'{source.heading}: the column {quoted(name)} is ignored (did you mean "{meant.name}"?). '
                "Rename it if it should be read."
            )
    return {name: places[0] for name, places in candidates.items()}


def find_layout(path: Path, schema: Schema) -> Layout:
    head = read_head(path)
    delimiter, line = _best_header(head, schema)
    plain = next(record for record in head.records(Dialect(delimiter)) if record.line == line)
    dialect = Dialect(delimiter, padded=any(cell != cell.strip() for cell in plain.filled))
    records = head.records(dialect)
    header = next((record for record in records if record.line == line), plain)
    require_at_most(len(header.cells), MOST_COLUMNS, "columns", path, SPLIT_IT)
    names = [cell.strip() for cell in header.cells]
    _refuse_data([record for record in records if record.line < line], names, schema, path)

    # Either the header or the rows alone may end in separators.
    named = max(place for place, name in enumerate(names) if name) + 1
    rows = [record.cells for record in records if record.line > line]
    if len({len(row) for row in rows}) == 1 and not any("".join(row[named:]).strip() for row in rows):
        names = names[:named] + [""] * (min(len(rows[0]), MOST_COLUMNS) - named)
    return Layout(path, dialect, names, line, header.last_line)


def _best_header(head: Head, schema: Schema) -> tuple[str, int]:
    """The first record that names the most columns, or else the first that is as full as any."""
    required = set(schema.required)
    best, found = (0, 0, False, 0), None
    for delimiter in head.hint or _DELIMITERS:
        for record in head.records(Dialect(delimiter)):
            columns = _candidates(record.cells[:MOST_COLUMNS], schema).keys()
            if required and columns >= required:
                return delimiter, record.line
            if delimiter == " " and found:  # any sentence would do for such a header
                continue
            fullness = 0 if columns else len(record.filled)
            score = (len(columns & required), len(columns), bool(columns) or not record.is_remark, fullness)
            if score > best:
                best, found = score, (delimiter, record.line)
    require_text(head.text.encode() if not best[1] else b"", head.path)
    if found is None:
        problem = "has no header that can be read" if head.text.strip() else "is empty"
        raise InputError(f"{head.path} {problem}. Its first line must name the columns.")
    return found


def _refuse_data(titles: list[Record], header: list[str], schema: Schema, path: Path) -> None:
    """Sorting a sheet can move its header down, and the rows above it must not pass for a title."""
    places = match_columns(header, schema)
    needed = [(places[c.name], c.is_numeric) for c in schema.columns if c.required and c.name in places]
    if len(needed) < max(2, len(schema.required)):
        return
    for record in titles:
        cells = record.cells + [""] * len(header)
        if not record.is_remark and all(
            is_number(cells[place]) if numeric else cells[place].strip() for place, numeric in needed
        ):
            raise InputError(
                f"{path}, line {record.line}: this looks like a row of the table, but is above the header. "
                "Move the header to the top, or remove the line."
            )


def _candidates(header: Sequence[str], schema: Schema) -> dict[str, list[int]]:
    """For each column that is present, the cells that have the best claim to it."""
    by_fold: dict[str, list[int]] = {}
    for place, name in enumerate(header):
        by_fold.setdefault(folded(name), []).append(place)
    found = {}
    for column in schema.columns:
        if places := by_fold.pop(folded(column.name), None):
            found[column.name] = [place for place in places if header[place] == column.name] or places
    for column in schema.columns:
        for alias in column.aliases:
            if column.name not in found and (places := by_fold.pop(folded(alias), None)):
                found[column.name] = [place for place in places if header[place] == alias] or places
    return found


def _likeness(name: str, column: Column) -> float:
    """Above 0 if `name` may be a slip for the column: mistyped, shortened, or with another unit."""
    typed, meant = folded(name)[:100], folded(column.name)
    words, its_words = set(re.findall(r"[^\W_]+", name.casefold())), column.name.split("_")
    ratio = SequenceMatcher(None, typed, meant).ratio()
    is_close = (
        (ratio >= 0.75 and len(typed) <= len(meant) + 1)  # but "country" is no slip for "count"
        or ratio >= 0.85
        or (len(typed) >= 3 and (meant.startswith(typed) or words <= set(its_words)))
        or words >= set(its_words[:-1] if its_words[-1] in ("ms", "mbps") else its_words)
    )
    return ratio if is_close else 0
