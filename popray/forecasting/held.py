"""What the servers hold now, from a table of replicas or from the last plan."""

import os
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from popray.cdn.model.plan import Plan
from popray.errors import InputError
from popray.forecasting.named_contents import number_contents, read_given_table
from popray.forecasting.network import CacheNetwork
from popray.forecasting.window import Held, NamedContents
from popray.io.folders.uris import PathLike, Uri, parse_location
from popray.io.plans import read_plan
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.reader import TableLike
from popray.io.tables.schema import POSITIVE, Column, Schema
from popray.io.text.names import quoted, quoted_list
from popray.io.text.numbers import as_flags

NOTHING_HELD = Held(*np.zeros((2, 0), np.int64))
_SCHEMA = Schema(
    "held",
    (
        Column("server", "name", aliases=("site",)),
        Column("content", "name"),
        Column("size_mb", "number", required=False, allowed=POSITIVE),
        Column("action", "text", required=False),  # as in an export's changes
    ),
)
_THERE = "^(|push(ed)?|keep|kept|hold|held|start|copy|copied|pin(ned)?|add(ed)?)$"
_GONE = "^(drop(ped)?|del(eted?)?|remove[d]?|evict(ed)?|purged?|unpin(ned)?)$"
# A group, or the content that stood for a site's spare disk in plans from before instance format 3.
_NO_FILE = r"^\((cache at .*|\d+ contents #\w+|contents that stay at the origin)\)$"
_UNKNOWN_MB = 1e-6  # such a content has no demand, so a plan drops it whatever its size


def read_held(given: Plan | PathLike | TableLike) -> ParsedTable:
    """A plan counts as carried out: its servers hold what it gives them for period 1."""
    if isinstance(given, str | os.PathLike | Uri):
        place = parse_location(given)
        given = read_plan(place) if isinstance(place, Uri) or place.is_dir() else Path(place)
    plan = getattr(given, "plan", given)  # a result of `solve` has one
    if not isinstance(plan, Plan):
        return read_given_table(given, _SCHEMA)
    rows = plan.placement
    rows = rows.filter(
        pc.and_(pc.less_equal(rows["first_period"], 1), pc.greater_equal(rows["last_period"], 1))
    )
    return read_given_table(rows, _SCHEMA)


def number_held(
    table: ParsedTable, catalogue: NamedContents, network: CacheNetwork
) -> tuple[NamedContents, Held]:
    """The catalogue gains the contents that the logs lack."""
    server = table.look_up("server", network.names, "the logs' sites or --sites").astype(np.int64)
    action = pc.utf8_lower(pc.utf8_trim_whitespace(table["action"]))
    is_there, is_gone = (as_flags(pc.match_substring_regex(action, words)) for words in (_THERE, _GONE))
    table.source.reject_rows(
        ~is_there & ~is_gone,
        lambda row: (
            f"action is {quoted(table['action'][row])}. Write push, keep, hold or drop, or leave it empty."
        ),
    )
    extended, content = number_contents(table, catalogue)
    is_new = content >= len(catalogue.size_mb)
    is_no_file = is_new & as_flags(pc.match_substring_regex(table["content"], _NO_FILE))
    is_held = (server > 0) & is_there & ~is_no_file
    if is_held.any() and is_new[is_held].all():
        theirs, ours = table["content"].filter(is_held)[:2].to_pylist(), catalogue.names[:2].to_pylist()
        raise InputError(
            f"{table.source}: none of the held contents, such as {quoted_list(theirs)}, is in the logs, so a "
            f"plan would drop them all. Name them as popray does, such as {quoted_list(ours)}, or leave out "
            "--held."
        )
    held = Held(*np.unique(np.stack([content, server])[:, is_held], axis=1))
    return NamedContents(extended.names, np.nan_to_num(extended.size_mb, nan=_UNKNOWN_MB)), held
