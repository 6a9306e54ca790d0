"""The contents of the logs, with their names and sizes, and the lines in terms of them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.formatting import percent
from popray.errors import InputError
from popray.importers.logs.demand.private_names import private_names
from popray.importers.logs.demand.queries import keep_all_queries, keep_naming_queries
from popray.importers.logs.demand.sizes import SizeClasses, class_keys, sizes_of, volumes
from popray.importers.logs.demand.spool import Spool
from popray.importers.logs.fields.urls import canonical_names
from popray.importers.logs.kernels import Totals
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import POSITIVE, Column, Schema
from popray.io.text.names import quoted_list

_CONTENT = Column("content", "name", aliases=("path", "name", "url", "key"))
_SIZES = Schema("sizes", (_CONTENT, Column("size_mb", "number", allowed=POSITIVE)))
_MOST_UNSIZED = 0.1  # of the bytes


@dataclass(frozen=True)
class LogCatalogue:
    """The contents are in the order of their first lines. Arrays are [content]."""

    names: pa.Array
    size_bytes: Floats
    is_private: Flags  # its name holds a client's address, and must reach no output
    is_unsized: Flags  # its size is only a lower bound
    requests: Floats
    bytes: Floats
    first: Floats  # the time of its first request
    last: float  # the time of the last request of all
    some_site: Ints  # the label of its first line
    named_by_query: int  # paths
    spool: Spool
    classes: Totals
    by_class: Floats  # [class] its content, that content's size, and the size of its own version

    def weighed(self, rows: pa.RecordBatch) -> tuple[Longs, Floats, Floats]:
        """Each line's content, that content's size, and the line's bytes in terms of that size."""
        content, size, whole = self.by_class.take(self.classes.add(class_keys(rows)), axis=0).T
        return content.astype(np.int64), size, volumes(rows, size, whole)


def read_sizes(path: Path) -> pa.Table:
    table = read_external_table(path, _SIZES)
    return pa.table({"name": canonical_names(table.unique_names("content")), "bytes": table["size_mb"] * 1e6})


def catalogue_of(
    spool: Spool,
    classes: SizeClasses,
    files: list[Path],
    listed: pa.Table | None,
    has_queries: bool,
    keep_query: bool,
    where: str,
) -> LogCatalogue | None:
    """None if there are no lines. `listed` is from `read_sizes`, and `classes` from the lines as added."""
    if keep_query:
        keep_all_queries(spool)
    classes = SizeClasses(spool) if spool.is_changed else classes
    if not len(classes.totals):
        return None
    if named_by_query := has_queries and not keep_query and keep_naming_queries(spool, classes):
        classes = SizeClasses(spool)
    content = Totals().add(classes.first_lines("key").to_numpy())
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(content), prepend=-1))
    names, first = classes.first_lines("name").take(firsts).combine_chunks(), np.full(len(firsts), np.inf)
    np.minimum.at(first, content, classes["first"])
    given = np.full(len(names), np.nan) if listed is None else _listed_bytes(names, listed)
    sizes = sizes_of(classes, content, given)
    is_private, is_unsized = private_names(names, files) & np.isnan(given), sizes.is_lower_bound
    requests, sent = (
        np.bincount(content, classes[name]).astype(np.float64) for name in ("requests", "bytes")
    )
    if (share := sent[is_unsized].sum() / max(1, sent.sum())) > _MOST_UNSIZED:
        raise InputError(
            f"{where}: {percent(share)} of the bytes are for contents that were only fetched in ranges, so "
            "their sizes are unknown: "
            f"{quoted_list(names.filter(is_unsized & ~is_private)[:3].to_pylist())}. Log the header "
            "Content-Range, or give --sizes a table of content and size_mb."
        )
    last, some_site = float(classes["last"].max()), classes.first_lines("label").to_numpy()[firsts]
    by_class = np.column_stack([content, sizes.present[content], sizes.whole])
    sent = np.where(sent > 0, sent, requests * sizes.present)
    return LogCatalogue(
        *(names, sizes.present, is_private, is_unsized, requests, sent, first, last, some_site),
        *(int(named_by_query), spool, classes.totals.without_figures(), by_class),
    )


def _listed_bytes(names: pa.Array, listed: pa.Table) -> Floats:
    """A listing of files has no hosts, and perhaps no leading slashes."""
    paths, theirs = pc.replace_substring_regex(names, "^[^/]*/", ""), pc.utf8_ltrim(listed["name"], "/")
    row: Longs = pc.coalesce(pc.index_in(names, listed["name"]), pc.index_in(paths, theirs))
    return listed["bytes"].take(row).to_numpy()
