"""The tables `rules` and `calendar`, from parsed columns."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from popray.cdn.model.instance import NO_CALENDAR, NO_RULES, Calendar, Rules
from popray.common.arrays import Floats, Ints, Longs
from popray.io.schemas import LAST_PERIOD
from popray.io.tables.parsed_table import ParsedTable
from popray.io.text.names import quoted
from popray.io.text.numbers import as_flags, empty_as_null


def period_range(table: ParsedTable, horizon: int) -> tuple[Ints, Ints]:
    """The columns `first_period` and `last_period`."""
    first, last = table.periods("first_period", horizon), table.periods("last_period", horizon)
    last = np.where(last == LAST_PERIOD, horizon - 1, last).astype(np.int32)
    table.require_ordered_periods(first, last)
    return first, last


def build_rules(
    table: ParsedTable | None, servers: ParsedTable, contents: ParsedTable, horizon: int
) -> Rules:
    if table is None:
        return NO_RULES
    word = pc.utf8_lower(pc.utf8_trim_whitespace(table["rule"]))
    is_pin, is_ban = (as_flags(pc.equal(word, kind).fill_null(False)) for kind in ("pin", "ban"))
    table.source.reject_rows(
        ~is_pin & ~is_ban & as_flags(word.is_valid()),
        lambda row: f"rule is {quoted(table['rule'][row])}. Write pin or ban.",
        table["rule"],
    )
    # An empty cell is looked up as −1, which is EVERY_CONTENT.
    with_gaps = replace(table, columns=table.columns | {"content": empty_as_null(table["content"])})
    return Rules(
        is_pin,
        table.resolve_foreign_key("server", servers, "server"),
        with_gaps.resolve_foreign_key("content", contents, "content"),
        *period_range(table, horizon),
    )


def build_calendar(table: ParsedTable | None, servers: ParsedTable, horizon: int) -> Calendar:
    """Rows for the same server and period are joined, and rows that give no value are dropped."""
    if table is None:
        return NO_CALENDAR
    server, period = table.resolve_foreign_key("server", servers, "server"), table.periods("period", horizon)
    is_known = (server >= 0) & (period >= 0)
    keys, pair = np.unique(
        np.where(is_known, server.astype(np.int64) * horizon + period, -1), return_inverse=True
    )
    price, bandwidth = (
        _one_value_each(table, column, np.flatnonzero(is_known & (table[column] >= 0)), pair, len(keys))
        for column in ("copy_price", "bandwidth_mbps")
    )
    kept = ~(np.isnan(price) & np.isnan(bandwidth))
    if len(keys) > 0 and not {"copy_price", "bandwidth_mbps"} & table.headers.keys():
        table.source.reject_table("it changes nothing. Add the column copy_price or bandwidth_mbps.")
    server, period = (part.astype(np.int32) for part in np.divmod(keys[kept], horizon))
    return Calendar(server, period, price[kept], bandwidth[kept])


def _one_value_each(table: ParsedTable, column: str, given: Longs, pair: Longs, pairs: int) -> Floats:
    """[pair] the value in the rows that are `given`, which must agree; NaN if there is no such row."""
    values, joined, first_row = table[column], np.full(pairs, np.nan), np.zeros(pairs, np.int64)
    found, first = np.unique(pair[given], return_index=True)
    first_row[found], joined[found] = given[first], values[given[first]]
    differs = np.zeros(len(values), np.bool_)
    differs[given] = values[given] != joined[pair[given]]
    table.source.reject_rows(
        differs,
        lambda row: (
            f"{column} of server {quoted(table['server'][row])} in period {table['period'][row]} is "
            f"{values[row]:.10g}, but {joined[pair[row]]:.10g} on "
            f"{table.source.position(int(first_row[pair[row]]))}. Keep one of them."
        ),
    )
    return joined
