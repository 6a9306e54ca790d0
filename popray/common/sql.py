"""DuckDB, for JSON, for times, and for queries over more rows than fit in memory."""

import os
import threading
from functools import cache
from typing import TYPE_CHECKING

import pyarrow as pa

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_this_thread = threading.local()


def connect(**settings: str | int) -> "DuckDBPyConnection":
    import duckdb  # imported here, because a cluster that only solves need not install it

    offline = {"autoinstall_known_extensions": False, "python_enable_replacements": False}
    database = duckdb.connect(config={**offline, **settings})
    database.execute("set enable_progress_bar = false")
    return database


def select(expressions: str, **columns: pa.Array) -> list[pa.Array]:
    """Evaluate expressions for each row, in the calling thread."""
    if getattr(_this_thread, "database", None) is not (database := _database(os.getpid())):
        _this_thread.database, _this_thread.cursor = database, database.cursor()
    rows = _this_thread.cursor.from_arrow(pa.table(columns).__arrow_c_stream__())
    return [column.combine_chunks() for column in rows.project(expressions).to_arrow_table().columns]


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


@cache
def _database(_process: int) -> "DuckDBPyConnection":
    return connect(threads=1)
