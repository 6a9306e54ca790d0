"""What the servers hold now, from a table of replicas or from the last plan."""

import os
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.model.plan import Plan
from popray.common.arrays import Floats
from popray.forecasting.named_contents import number_contents, read_given_table
from popray.forecasting.network import CacheNetwork
from popray.forecasting.window import SPARE_NAME, Held, NamedContents
from popray.io.folders.uris import PathLike, Uri, parse_location
from popray.io.input_errors import warn
from popray.io.plans import read_plan
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.reader import TableLike
from popray.io.tables.schema import POSITIVE, Column, Schema
from popray.io.text.names import quoted_list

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
    spare = pa.array([SPARE_NAME.format(name) for name in pc.unique(rows["server"]).to_pylist()], pa.string())
    return read_given_table(rows.filter(pc.invert(pc.is_in(rows["content"], spare))), _SCHEMA)


def number_held(
    table: ParsedTable, catalogue: NamedContents, network: CacheNetwork, requests: Floats
) -> tuple[NamedContents, Held]:
    """The catalogue gains the contents that the logs lack. An overfull disk keeps the most requested."""
    server = table.look_up("server", network.names, "the logs' sites or --sites").astype(np.int64)
    extended, content = number_contents(table, catalogue)
    size_mb = np.nan_to_num(extended.size_mb, nan=_UNKNOWN_MB)
    is_held = (server > 0) & ~pc.equal(table["action"], "drop").to_numpy(zero_copy_only=False)
    content, server = np.unique(np.stack([content, server])[:, is_held], axis=1)
    if len(content) > 0 and (content >= len(requests)).all():
        theirs, ours = (
            quoted_list(names.to_pylist())
            for names in (extended.names.take(content[:2]), catalogue.names[:2])
        )
        warn(
            f"none of the held contents, such as {theirs}, is in the logs, so the plan will drop them all. "
            f"Name them as popray does, such as {ours}."
        )
    order = np.lexsort((-np.pad(requests, (0, len(size_mb) - len(requests)))[content], server))
    stored = np.cumsum(size_mb[content[order]])
    stored -= np.append(0.0, stored)[np.searchsorted(server[order], server[order])]
    fits = np.empty(len(order), np.bool_)
    fits[order] = stored <= network.disk_mb[server[order]] * (1 + 1e-7)
    if not fits.all():
        overfull = quoted_list(network.names.take(np.unique(server[~fits])).to_pylist())
        warn(
            f"more is held than fits the disk at {overfull}, so the plan ignores the least requested "
            f"replicas there ({np.count_nonzero(~fits):,}). Check --disk and --sites."
        )
    return NamedContents(extended.names, size_mb), Held(content[fits], server[fits])
