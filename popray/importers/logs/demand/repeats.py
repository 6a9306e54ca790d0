"""Dropping the lines that log a request a second time.

Lines with the same request id are one request. Without ids, equal lines may be real: a client can ask twice
in a second. They are copies only where two *pieces* of the logs agree throughout a span of time. A piece is
a file, or the rest of a file from a place where it begins to repeat itself.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from popray.cdn.checker.pairs import find
from popray.errors import InputError
from popray.importers.logs.demand.scan import ScanStats
from popray.importers.logs.demand.spool import Spool, arrays
from popray.importers.logs.log_files import LogFile

REPEATED = "that repeat another line, as when a file or a batch is there twice (--keep-repeats)"
_HOP_SECONDS = 10  # between the lines that two servers write for one request
_LEAST_SHARE = 0.9  # of a piece's lines in the span, that must be in the other
_LEAST_RUN = 3  # lines
_SORTED_AT_ONCE = 1 << 24

_REPEATS = f"""
    with twice as (select identity from lines group by 1 having count(*) > 1),
    repeated as (from lines semi join twice using (identity)),
    same_id as (
        select position, site <> lag(site) over earlier as is_elsewhere from repeated where has_id
        window earlier as (partition by identity order by time, position)
        qualify time - lag(time) over earlier <= {_HOP_SECONDS}),
    -- The lines that stand earlier in their file too. A run of them begins a piece.
    echoes as (
        select position, time from repeated where not has_id and file not in (from tables)
        qualify row_number() over (partition by file, identity, site order by position) > 1),
    starts as (
        select min(position) as start
        from (select *, position - row_number() over (order by position) as run from echoes)
        group by run having count(*) >= {_LEAST_RUN} and min(time) < max(time)
        union select min(position) from lines group by file),
    pieces as not materialized (from lines asof join starts on position >= start where not has_id),
    sizes as (
        select start, min(stem) as stem, count(*) as size from pieces join stems using (file) group by 1),
    -- A line's owner is the largest piece that has it.
    shared as (
        select *, first(start) over largest as owner from (
            select identity, site, start, any_value(time) as time, count(*) as copies
            from pieces semi join repeated using (identity) group by all) join sizes using (start)
        window largest as (partition by identity, site order by size desc, start)
        qualify start <> owner and copies = first(copies) over largest),
    spans as (
        select start, owner, min(time) as first, max(time) as last, sum(copies) as common
        from shared group by all),
    inside as (
        select spans.*, count(*) as total
        from (select *, unnest([start, owner]) as piece from spans) as spans
        join pieces on piece = pieces.start where time between first and last group by all),
    copied as (
        select inside.start, owner from inside join sizes own using (start)
        join sizes other on other.start = owner where common >= {_LEAST_SHARE} * total and (
            first < last and (common >= {_LEAST_RUN} or common = own.size)
            or common = own.size and own.stem = other.stem))
    from same_id union all
    select position, false from pieces semi join (from shared semi join copied using (start, owner))
        using (identity, site, start)"""


def drop_repeats(spool: Spool, files: Sequence[LogFile], stats: ScanStats, where: str) -> int:
    """Returns how many lines were dropped. Equal rows within one of `stats.tables` are all real."""
    tables, lines = stats.tables, stats.label_lines.total()
    if (len(files) == 1 and tables) or not _any_identity_repeats(spool, lines):
        return 0
    stems = [re.sub(r"\.(gz|zst|bz2|xz)$", "", ascii(str(file.path))[:-1]) for file in files]
    found = spool.table(
        _REPEATS,
        lambda rows: rows.select(["identity", "has_id", "site", "time", "position", "file"]),
        tables=pa.table({"file": pa.array(tables, pa.int32())}),
        stems=pa.table({"file": range(len(files)), "stem": pa.array(stems).dictionary_encode().indices}),
    )
    repeats, is_elsewhere = arrays(found, "position is_elsewhere")
    if is_elsewhere.sum() > lines / 100:
        raise InputError(
            f"{where}: {is_elsewhere.sum():,} requests have the same id at two sites, as behind a shield, "
            "and nothing says which line is the client's. Name a column that is true on the others with "
            "--column shield=NAME, or leave out the shield's log. If they are different requests, add "
            "--column id="
        )
    repeats = np.sort(repeats)
    return spool.keep(lambda rows: find(repeats, rows["position"].to_numpy()) < 0) if len(repeats) else 0


def _any_identity_repeats(spool: Spool, lines: int) -> bool:
    """Most logs have no repeats, and a sort shows that in a fraction of the query's time."""
    for part in range(parts := 1 + lines // _SORTED_AT_ONCE):
        found, count = np.empty(lines, np.int64), 0  # only the pages that are filled take memory
        for identity in spool.as_added("identity"):
            some = identity[(identity >> 8) % parts == part] if parts > 1 else identity
            found[count : (count := count + len(some))] = some
        found[:count].sort()
        if (found[1:count] == found[: max(0, count - 1)]).any():
            return True
    return False
