"""A user's own forecast, as a table or as a function that returns one."""

import os
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from popray.forecasting.named_contents import number_contents
from popray.forecasting.planner import ExpectedDemand, Planner
from popray.forecasting.window import Cells, Held, NamedContents
from popray.io.tables.reader import TableLike, read_given_table
from popray.io.tables.schema import POSITIVE, Column, Schema

ForecastFunction = Callable[[datetime], TableLike]
"""Called with the time at which the horizon begins."""

_SCHEMA = Schema(
    "demand",
    (
        Column("content", "name"),
        Column("site", "name", aliases=("server",)),
        Column("count", "number", aliases=("requests",)),
        Column("period", "period", required=False, default=0),
        Column("size_mb", "number", required=False, allowed=POSITIVE),
    ),
)


def own_demand(
    given: ForecastFunction | TableLike | str | Path,
    planner: Planner,
    now: float,
    held: Held,
    catalogue: NamedContents | None = None,
    *,
    seen_only: bool = False,
) -> tuple[NamedContents, ExpectedDemand]:
    """The catalogue, by default the log's, gains the contents that it lacks, unless `seen_only` skips them.

    The table's last period also stands for the time after the horizon.
    """
    data = given(datetime.fromtimestamp(now, UTC)) if callable(given) else given
    forecaster, catalogue = planner.forecaster, catalogue or planner.seen
    table = read_given_table(Path(data) if isinstance(data, str | os.PathLike) else data, _SCHEMA)
    site = table.look_up("site", planner.network.names[1:], "the logs' sites or --sites") + 1
    periods = max(1, forecaster.periods)
    table.source.reject_rows(
        table["period"] >= periods,
        lambda row: (
            f"period {table['period'][row]} is beyond the horizon. Number its periods from 0 to "
            f"{periods - 1}, or give a longer --horizon."
        ),
    )
    extended, content = number_contents(table, catalogue)
    if seen_only:
        content[content >= len(catalogue.size_mb)] = -1
    else:
        catalogue = extended
        table.source.reject_rows(
            np.isnan(catalogue.size_mb[content]),
            lambda row: (
                "this content is not in the logs, so its size is unknown. Give it in a column size_mb."
            ),
        )
    fits = (content >= 0) & (extended.size_mb[content] <= planner.network.disk_mb[1:].max())
    contents = np.union1d(content[fits], held.content)
    counts = np.zeros((periods, len(contents), len(planner.network.names)))
    cells = table["period"][fits], np.searchsorted(contents, content[fits]), site[fits]
    np.add.at(counts, cells, table["count"][fits])
    after = counts[table["period"].max(initial=0)] * forecaster.periods_after
    return catalogue, ExpectedDemand(
        contents, Cells.of(np.concatenate([counts[: forecaster.periods], [after]]))
    )
