"""What no log records: disks, bandwidth, rates and prices.

Each is a multiple of something in the demand, so a log of icons gives the same problem as a log of films.
"""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.importers.logs.demand.aggregation import Demand
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.options import Options
from popray.importers.logs.sites import ORIGIN, Site

DISK_SHARE = 0.1
HEADROOM = 2  # over the busiest period: routing is slow where bandwidth is short
COPY_FETCHES = 1.5  # so that a copy is repaid by two requests, and not by one
_CLIENT_MBPS = 100


def size_servers(
    servers: list[Site], demand: Demand, horizon: Horizon, latency: dict[str, Any], options: Options
) -> tuple[dict[str, Floats], dict[str, str]]:
    """The origin is the first. Returns three columns, and a sentence for each that needed a default."""
    catalogue, peak, total_peak = float(demand.size_mb.sum()), *_peaks(demand, horizon, len(servers))
    disk = _round_up(max(DISK_SHARE * catalogue, float(demand.size_mb.max())))
    least = float(peak[peak > 0].mean())
    bandwidth = np.array([_round_up(HEADROOM * max(own, least)) for own in peak.tolist()])
    distance = _mean_distance(latency)
    price = _round_up(COPY_FETCHES * distance)
    why = (
        "the largest content" if demand.size_mb.max() > DISK_SHARE * catalogue else "a tenth of the contents"
    )
    low, high = figure(bandwidth[1:].min()), figure(bandwidth[1:].max())
    defaults: dict[str, tuple[str, Any, str]] = {
        "disk": ("disk_mb", disk, f"{figure(disk)} MB at a site, which holds {why} (--disk)"),
        "bandwidth": (
            "bandwidth_mbps",
            bandwidth,
            f"{low if low == high else f'{low} to {high}'} Mbps at a site: twice its busiest period's, or "
            "the mean site's if that is more (--bandwidth)",
        ),
        "copy_price": (
            "copy_price",
            price,
            f"{figure(price)} for each MB, as for {COPY_FETCHES:g} requests over the {distance:,.0f} ms from "
            "the origin to the mean site (--copy-price)",
        ),
    }
    columns, assumed = {}, {}
    for flag, (column, default, sentence) in defaults.items():
        values, given = np.array([getattr(server, column) for server in servers]), getattr(options, flag)
        if given is None and np.isnan(values[1:]).any():
            assumed[flag.replace("_", " ")] = sentence
        columns[column] = np.where(np.isnan(values), default if given is None else given, values)
    for column, need in (("disk_mb", catalogue), ("bandwidth_mbps", HEADROOM * total_peak)):
        columns[column][0] = np.nan_to_num(getattr(servers[0], column), nan=_round_up(need))
    return columns, assumed


def rates(size_mb: Floats, horizon: Horizon) -> dict[str, Floats]:
    """A request is done within its period, as it was in the log, and its delay weighs as its size."""
    needed = size_mb * 8 / horizon.period_seconds
    return {"min_rate_mbps": needed, "max_rate_mbps": np.maximum(_CLIENT_MBPS, np.ceil(1.01 * needed))}


def delay_price(horizon: Horizon) -> float:
    """With `rates`, this makes a delivery cost its MB × its ms."""
    return horizon.period_seconds / 8


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else np.format_float_positional(float(f"{value:.3g}"), trim="-")


def _peaks(demand: Demand, horizon: Horizon, servers: int) -> tuple[Floats, float]:
    """In Mbps: each server's busiest period, and the network's."""
    mbps = demand.weight * demand.size_mb[demand.content] * 8 / horizon.period_seconds
    cells, rows = np.unique(demand.period * servers + demand.site, return_inverse=True)
    peak = np.zeros(servers)
    np.maximum.at(peak, cells % servers, np.bincount(rows, mbps))
    return peak, float(np.bincount(demand.period, mbps).max())


def _mean_distance(latency: dict[str, Any]) -> float:
    source, target = (pc.equal(latency[end], ORIGIN) for end in ("source", "target"))
    rtt = pa.array(latency["rtt_ms"]).filter(pc.xor(source, target))
    return max(1.0, pc.mean(rtt).as_py() or 0)


def _round_up(value: float) -> float:
    """To two digits."""
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.ceil(value / 10.0**exponent * (1 - 1e-12))}e{exponent}")
