"""The rules of an imported instance: `--min-replicas`, and those that `--like` carries over."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.checker.pairs import pair_keys
from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats, Longs
from popray.errors import InputError
from popray.importers.logs.instance.defaults import format_figure
from popray.io.instance.files import named_table
from popray.io.schemas import CALENDAR, RULES
from popray.io.text.name_lookup import find_names


def replica_counts(
    names: pa.Array, is_copyable: Flags, min_replicas: int | None, earlier: Instance | None
) -> dict[str, Floats]:
    """A content keeps its earlier numbers, and a new one takes the loosest of them."""
    fewest, most = np.ones(len(names)), np.full(len(names), np.inf)
    if earlier is not None and len(known := earlier.contents) > 0:
        row = pc.index_in(names, known.name).fill_null(len(known)).to_numpy()
        fewest = np.append(known.min_replicas, known.min_replicas.min())[row]
        most = np.append(known.max_replicas, known.max_replicas.max())[row]
    if min_replicas is not None:
        fewest, most = np.full(len(names), float(min_replicas)), np.maximum(most, min_replicas)
    return {"min_replicas": np.where(is_copyable, fewest, 1), "max_replicas": np.where(is_copyable, most, 1)}


def request_limits(
    earlier: Instance | None, contents: pa.Array, content: Longs, sites: pa.Array, site: Longs
) -> dict[str, Floats]:
    """Requests keep the limits and access times that the earlier ones had for their content and site.

    A new pair takes what all requests at its site, or else all for its content, had; or else the loosest.
    """
    if earlier is None or not len(asked := earlier.requests):
        return {}
    ours = find_names(contents, earlier.contents.name)[content], find_names(sites, earlier.servers.name)[site]
    pairs = pair_keys(asked.content, asked.site), np.where(np.minimum(*ours) < 0, -1, pair_keys(*ours))
    columns, keys = {}, ((asked.content, ours[0]), (asked.site, ours[1]), pairs)
    for name, loosest in (("limit_ms", np.max), ("max_delay_ms", np.max), ("access_ms", np.min)):
        values = getattr(asked, name)
        columns[name] = np.full(len(content), loosest(values))
        for theirs, own in keys if values.min() < values.max() else ():
            found = pa.table({"key": theirs, "x": values}).group_by("key").aggregate([("x", "min_max")])
            low, high = (each.to_numpy() for each in found["x_min_max"].flatten())
            row = pc.index_in(own.astype(np.int64), found["key"].cast(pa.int64())).fill_null(-1).to_numpy()
            applies = (row >= 0) & ((low == high)[row] | (own is pairs[1]))
            columns[name][applies] = low[row[applies]]
    return columns


def require_room_for_replicas(fewest: Floats, size_mb: Floats, disk_mb: Floats) -> None:
    """Explains in terms of the flags what the instance's own checks would explain by rows."""
    if (most := int(fewest.max(initial=1))) == 1:
        return
    if most > (holders := np.count_nonzero(disk_mb)):
        raise InputError(
            f"min_replicas (--min-replicas) is {most:,}, but the servers with a disk number {holders:,}, "
            "counting the origin. Lower it, or add sites with --sites."
        )
    needed, room = float(size_mb @ (fewest - 1)), float(np.minimum(disk_mb[1:], size_mb.sum()).sum())
    if needed > room * (1 + 1e-6):
        raise InputError(
            f"min_replicas (--min-replicas) is {most:,}, which takes {format_figure(needed)} MB besides the "
            f"origin, but the sites have room for {format_figure(room)}. Raise --disk."
        )


def inherited_tables(
    earlier: Instance, contents: pa.Array, periods: int, keeps_copy_prices: bool
) -> tuple[dict[str, Any], dict[str, str]]:
    """The `rules` and `calendar` arguments of `make_instance`, and a sentence on what was carried over."""
    tables: dict[str, Any] = {}
    assumed, rules, calendar = {}, earlier.rules, earlier.calendar
    if len(rules) > 0:
        table = named_table(earlier, RULES)
        is_kept = pc.or_(table["content"].is_null(), pc.is_in(table["content"], contents)).to_numpy()
        is_kept = is_kept & (rules.first_period < periods)
        lasts_to_the_end = rules.last_period >= min(periods, earlier.periods) - 1
        last = np.where(lasts_to_the_end, periods - 1, rules.last_period)
        table = table.drop_columns("last_period").append_column("last_period", [last])
        tables["rules"] = table.filter(is_kept)
        rest = "" if is_kept.all() else "; the others are for contents that this import lacks"
        assumed["rules"] = f"{is_kept.sum():,} of the earlier import's {len(rules):,} pins and bans{rest}"
    if len(calendar) > 0:
        table = named_table(earlier, CALENDAR).filter(calendar.period < periods)
        if "copy_price" in table.column_names and not keeps_copy_prices:
            no_prices = pa.nulls(len(table), pa.float64())
            table = table.drop_columns("copy_price").append_column("copy_price", no_prices)
        tables["calendar"] = table
        without = "" if keeps_copy_prices else ", without its copy prices, which are not money"
        assumed["calendar"] = f"the earlier import's, period for period{without}"
    return tables, assumed
