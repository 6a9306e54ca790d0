"""Finding a table in an instance's or a plan's folder. Nothing named like it is passed over silently."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

from popray.errors import InputError
from popray.io.input_errors import as_input_error, warn
from popray.io.text.names import quoted

FORMATS = ("csv", "parquet")  # those that popray writes

_READ = r"(\.(csv|tsv|tab|txt|md|markdown|xlsx|xlsm|parquet|parq|pq|snappy|gz|gzip|zst|zstd))*"
_NOT_READ = (
    r"(\.\w+)*\.(json|jsonl|ndjson|xls|xlsb|ods|numbers|feather|arrow|ipc|orc|avro|h5|hdf5?|pkl|pickle|npy|npz"
    r"|rds|rdata|mat|dat|dta|db|sqlite3?|duckdb|xml|html?|ya?ml|zip|tar|tgz|7z|bz2|xz|lz4)(\.(gz|zstd?))?"
)
_NUMBERING = re.compile(r"[\W\d_]+|copy|part|table|data")
_SET_ASIDE = {"old", "bak", "backup", "orig", "original", "unused", "off", "notes", "raw"}
_SAME_NAME, _SIMILAR_NAME = 0.85, 0.75


@dataclass(frozen=True)
class TableFiles:
    """Picks, from the names in a folder, those that a reader of these tables and other files has to see."""

    tables: tuple[str, ...]
    others: tuple[str, ...] = ()

    def __call__(self, names: Collection[str]) -> set[str]:
        picked = {name for name in names if name in self.others}
        for table in self.tables:
            picked |= written_names(table) & {*names} or {
                name for name in names if _is_named_after(name, table)
            }
        return picked


def find_table(folder: Path, table: str) -> Path | None:
    """NAME.csv or NAME.parquet comes before every other form."""
    names = sorted(name for name in _entries(folder) if _may_hold(name, table))
    readable = [name for name in names if re.fullmatch(table + _READ, name, re.I)]
    found = [name for name in readable if name in written_names(table)] or readable
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0]} and {found[1]}. Remove one of them.")
    if found:
        for name in names:
            if name != found[0]:
                warn(f"{folder}: {quoted(name)} is not read, since {found[0]} is. Move it if it is a spare.")
        return folder / found[0]
    if names := sorted(TableFiles((table,))(_entries(folder))):
        raise InputError(
            f"{folder}: {quoted(names[0])} is named like the {table} table, but cannot be read as it. "
            f"Save it as {table}.csv, {table}.parquet or {table}.xlsx, put its parts in a folder {table}, "
            "or move it."
        )
    return None


def written_names(*tables: str) -> frozenset[str]:
    return frozenset(f"{table}.{format}" for table in tables for format in FORMATS)


def other_forms(names: set[str], table: str) -> list[str]:
    """What would be taken for the table if the files that popray writes were removed."""
    return sorted(name for name in names - written_names(table) if _may_hold(name, table))


def similar_name_remedy(folder: Path, table: str) -> str | None:
    """A remedy if another file, such as latency.csv.bak or old_latency.csv, might be meant as the table."""
    for name in sorted(_entries(folder)):
        stem = name.lower().partition(".")[0]
        if table in stem or SequenceMatcher(None, stem, table).ratio() >= _SIMILAR_NAME:
            return f"{quoted(name)} is not read: if it is that table, save it as {table}.csv."
    return None


def _is_named_after(name: str, table: str) -> bool:
    """Also true of `Network - latency.csv`, as a spreadsheet names an export."""
    stem, dot, ending = name.lower().partition(".")
    words = set(re.findall(r"[a-z]+", stem))
    has_the_word = bool(dot) and table in words and not words & _SET_ASIDE and not stem.startswith("~$")
    return _may_hold(f"{table}.{ending}" if has_the_word else name, table)


def _may_hold(name: str, table: str) -> bool:
    """Also true of a plural, a slip of one letter or a numbered file: latencies.csv, `latency (1).csv`."""
    stem, dot, ending = name.lower().partition(".")
    if not re.fullmatch(rf"(\.\d+)*({_READ}|{_NOT_READ})", dot + ending) or stem.startswith("~$"):
        return False
    one, other = (re.sub("ies$", "y", word).removesuffix("s") for word in (_NUMBERING.sub("", stem), table))
    return SequenceMatcher(None, one, other).ratio() >= _SAME_NAME


def _entries(folder: Path) -> set[str]:
    with as_input_error(f"cannot read {folder}", "Check its permissions."):
        return set(os.listdir(folder) if folder.exists() else ())
