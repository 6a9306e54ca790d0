"""Finding a CSV file's header line, and matching a header's cells to the columns of a schema."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path

from popray.errors import InputError
from popray.io.limits import MAX_COLUMNS, SPLIT_REMEDY, require_at_most
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.dialects import Dialect, FileSample, Record, read_sample
from popray.io.text.names import closest, quoted, suggestion
from popray.io.text.numbers import is_number
from popray.io.text.streams import require_text
from popray.io.text.units import unit_of

_DELIMITERS = ",;\t| "


@dataclass(frozen=True)
class CsvLayout:
    path: Path
    dialect: Dialect
    header: list[str]  # as wide as the rows; "" is a column with no name
    line: int  # where the header starts
    last_line: int  # where it ends: a quoted cell may span lines

    @property
    def named_width(self) -> int:
        return _named_width(self.header)


@lru_cache(4096)  # each line that may be a header is matched against hundreds of aliases
def normalise_header(header: str) -> str:
    """Drop case, spaces and punctuation, so that `Disk (MB)` equals `disk_mb`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def header_words(header: str) -> set[str]:
    """`upstream_response_length`, `RequestCount` and `POP2000` have two or three words each."""
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*|\d+", header)}


def match_columns(header: Sequence[str], schema: Schema) -> dict[str, int]:
    """The position of each column that is present."""
    return {name: positions[0] for name, positions in _matching_positions(header, schema).items()}


def validate_header(header: Sequence[str], schema: Schema, source: Source) -> dict[str, int]:
    """Like `match_columns`, but report missing, repeated and misspelt columns."""
    candidates = _matching_positions(header, schema)
    used = {position for positions in candidates.values() for position in positions}
    unknown = [name for position, name in enumerate(header) if position not in used and name.strip()]
    needs = f"The table needs the columns {', '.join(schema.required)}"
    if schema.required and not candidates:
        found = ", ".join(quoted(name) for name in unknown[:12]) + ", …" * (len(unknown) > 12)
        raise InputError(
            f'{source.header_location}: the column "{schema.required[0]}" is missing. '
            f"{needs}, named in a header, and has {found or 'none'}."
        )
    for column in schema.columns:
        positions = candidates.get(column.name, [])
        if len(positions) > 1:
            source.reject_table(f'the column "{column.name}" is repeated. Keep one of them.')
        elif not positions and column.required:
            close = suggestion(column.name, unknown).replace("did you mean", "is it")
            has = f", and has {', '.join(map(quoted, header[:40]))}" if column.aliases else ""
            source.reject_table(f'the column "{column.name}" is missing{close}. {needs}{has}.')
    # Coordinates are exempt: `altitude` is no typo, and a later check reports them if they are needed.
    absent = [c for c in schema.columns if c.name not in {*candidates, "latitude", "longitude"}]
    for name, column in product(unknown, absent):
        if not (column.required or column.aliases) and _is_misspelt(name, column.name):
            source.reject_table(
                f'the column {quoted(name)} would be ignored (did you mean "{column.name}"?). '
                "Give it that name, or one that is less like it."
            )
    return {name: positions[0] for name, positions in candidates.items()}


def detect_layout(path: Path, schema: Schema) -> CsvLayout:
    sample = read_sample(path)
    delimiter, line = _best_header(sample, schema)
    unpadded = next(record for record in sample.records(Dialect(delimiter)) if record.line == line)
    dialect = Dialect(delimiter, padded=any(cell != cell.strip() for cell in unpadded.non_empty_cells))
    records = sample.records(dialect)
    header = next((record for record in records if record.line == line), unpadded)
    require_at_most(len(header.cells), MAX_COLUMNS, "columns", path, SPLIT_REMEDY)
    names = [cell.strip() for cell in header.cells]
    _reject_rows_above_header([record for record in records if record.line < line], names, schema, path)

    # Trailing delimiters may be on the header only, or on the rows only.
    named_width = _named_width(names)
    rows = [record.cells for record in sample.records(dialect, header.last_line + 1)]
    if len({len(row) for row in rows}) == 1 and not any("".join(row[named_width:]).strip() for row in rows):
        names = names[:named_width] + [""] * (min(len(rows[0]), MAX_COLUMNS) - named_width)
    return CsvLayout(path, dialect, names, line, header.last_line)


def _named_width(header: Sequence[str]) -> int:
    """How many columns there are up to the last one that has a name."""
    return max(position for position, name in enumerate(header) if name) + 1


def _best_header(sample: FileSample, schema: Schema) -> tuple[str, int]:
    """The delimiter and line of the first record that names the most columns.

    If no record names any, choose the first of those with the most non-empty cells.
    """
    required = set(schema.required)
    best, found = (0, 0, False, 0), None
    for delimiter in sample.declared_delimiter or _DELIMITERS:
        for record in sample.records(Dialect(delimiter)):
            columns = _matching_positions(record.cells[:MAX_COLUMNS], schema).keys()
            if required and columns >= required:
                return delimiter, record.line
            if delimiter == " " and found:  # split at spaces, any title would look like a header
                continue
            filled = 0 if columns else len(record.non_empty_cells)
            score = len(columns & required), len(columns), bool(columns) or not record.is_comment, filled
            if score > best:
                best, found = score, (delimiter, record.line)
    require_text(sample.text.encode() if not best[1] else b"", sample.path)
    if found is None:
        problem = "has no header that can be read" if sample.text.strip() else "is empty"
        raise InputError(f"{sample.path} {problem}. Its first line must name the columns.")
    return found


def _reject_rows_above_header(titles: list[Record], header: list[str], schema: Schema, path: Path) -> None:
    """Sorting a spreadsheet can move its header down. Rows above it must not be skipped as a title."""
    positions = match_columns(header, schema)
    needed = [(positions[c.name], c.is_numeric) for c in schema.columns if c.required and c.name in positions]
    if len(needed) < max(2, len(schema.required)):
        return
    for record in titles:
        cells = record.cells + [""] * len(header)
        if not record.is_comment and all(
            is_number(cells[position]) if numeric else cells[position].strip() for position, numeric in needed
        ):
            raise InputError(
                f"{path}, line {record.line}: this looks like a row of the table, but is above the header. "
                "Move the header to the top, or remove the line."
            )


def _matching_positions(header: Sequence[str], schema: Schema) -> dict[str, list[int]]:
    """For each column present, the positions of its best matches. More than one means a repeat.

    The column's name beats its aliases, and those beat its name with another unit. An exact spelling beats
    a normalised one.
    """
    by_normalised: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        by_normalised.setdefault(normalise_header(name), []).append(position)
    found: dict[str, list[int]] = {}
    own_names = [(column.name, column.name) for column in schema.columns]
    for name, alias in own_names + [(c.name, alias) for c in schema.columns for alias in c.aliases]:
        if name not in found and (positions := by_normalised.pop(normalise_header(alias), None)):
            found[name] = [position for position in positions if header[position] == alias] or positions
    for column in schema.columns:
        if column.name not in found and (quantity := _quantity(column.name)):
            free = (at for positions in by_normalised.values() for at in positions)
            if positions := [at for at in free if _quantity(header[at]) == quantity][:1]:
                found[column.name] = positions
    return found


@lru_cache(4096)
def _quantity(header: str) -> tuple[str, str] | None:
    """The same for `Disk (GB)` and `disk_mb`."""
    return (normalise_header(unit.stem), unit.quantity) if (unit := unit_of(header[-100:])) else None


def _is_misspelt(name: str, column: str) -> bool:
    """Whether `name` is the column's with a slip of a letter or two, or without its unit."""
    typed, intended = normalise_header(name)[:100], normalise_header(column)
    is_close = bool(closest(typed, [intended], 0.8)) and len(typed) <= len(intended) + 1
    stem = re.sub(r"_(per_\w+|mb|mbps|ms|period)$", "", column)
    is_bare = stem != column and typed in (normalise_header(stem), normalise_header(f"{stem} price"))
    return (is_close or is_bare) and typed not in ("county", "court", "mount")
