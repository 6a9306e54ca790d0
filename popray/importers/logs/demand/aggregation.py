"""Counting the requests for each content, site and period."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from popray.common.arrays import Floats, Longs
from popray.importers.logs.demand.catalogue import LogCatalogue
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.demand.spool import arrays
from popray.importers.logs.demand.tail import Grouped
from popray.importers.logs.kernels import Totals


class AggregatedDemand(NamedTuple):
    contents: Grouped
    content: Longs  # this and the next four have a row for each (content, site, period) with demand
    site: Longs
    period: Longs
    count: Floats  # type: ignore[assignment]  # bytes ÷ size, so that a range is a fraction
    requests: Floats  # the same, but by the size of each member of a group
    lines: int
    partial_requests: float  # requests that got a part of their content


def aggregate_demand(
    catalogue: LogCatalogue, contents: Grouped, row_of: Longs, sites: int, horizon: Horizon, until: float
) -> AggregatedDemand:
    """`row_of` is [content of the catalogue] its place among the `contents`."""
    shape, cells, lines, partial = (horizon.periods, sites, len(contents.names)), Totals(sums=2), 0, 0.0

    def until_then(rows: pa.RecordBatch) -> tuple[pa.RecordBatch, Longs, Floats, Floats]:
        rows = rows if until >= catalogue.last else rows.filter(rows["time"].to_numpy() <= until)
        return rows, *catalogue.weighed(rows)

    for rows, content, size, volume in catalogue.spool.map(until_then, needs_names=False):
        (time, site, count), requests = arrays(rows, "time site count"), volume / size
        period = ((time - horizon.start) / horizon.period_seconds).astype(np.int64)
        cells.add((period * sites + site) * shape[2] + row_of[content], volume, requests)
        lines, partial = lines + len(rows), partial + count[abs(requests - count) > 1e-9 * count].sum()
    order = np.argsort(cells.keys)
    period, site, content = np.unravel_index(cells.keys[order], shape)
    volume, requests = cells.figures[:, order]
    count = volume / (contents.size_mb * 1e6).round()[content]
    return AggregatedDemand(contents, content, site, period, count, requests, lines, float(partial))
