"""Defaults for what no log records: disks, bandwidth, rates and prices.

Each is proportional to the demand, so a log of icons gives the same problem as a log of films.
"""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.importers.logs.demand.aggregation import AggregatedDemand
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.options import LogOptions
from popray.importers.logs.sites import ORIGIN, LogSite

DISK_SHARE = 0.1
HEADROOM = 2  # bandwidth ÷ peak demand; routing is slow to solve where bandwidth is tight
COPY_PRICE_IN_REQUESTS = 1.5  # a copy costs as much as this many requests to the origin, so two repay it
_CLIENT_MBPS = 100


def size_servers(
    servers: list[LogSite],
    demand: AggregatedDemand,
    horizon: Horizon,
    latency: dict[str, Any],
    options: LogOptions,
    min_replicas: Floats,
    money_copy_price: tuple[float, str] | None,
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Return the disk, bandwidth and copy price columns, and a sentence for each default that was used.

    The origin is `servers[0]`. `money_copy_price` is the default, and its sentence, if prices are money.
    """
    contents, size_mb = demand.contents, demand.contents.size_mb
    catalogue_mb, peak, total_peak = float(size_mb.sum()), *_peaks(demand, horizon, len(servers))
    largest = float(size_mb[~contents.is_group].max(initial=0))
    disk = _round_up(max(DISK_SHARE * catalogue_mb, largest))
    mean_peak = float(peak[peak > 0].mean())
    bandwidth = np.array([_round_up(HEADROOM * max(site_peak, mean_peak)) for site_peak in peak.tolist()])
    rtt_ms = _mean_rtt_to_origin(latency)
    price = _round_up(COPY_PRICE_IN_REQUESTS * rtt_ms)
    why = "the largest content" if largest > DISK_SHARE * catalogue_mb else "a tenth of the contents"
    # Filling the emptiest disks first leaves none more than one content above the mean.
    share = float(size_mb @ (min_replicas - 1)) / (len(servers) - 1)
    if share > 0 and (needed := min(catalogue_mb, share + float(size_mb.max()))) > disk:
        disk, why = _round_up(needed), "its share of the replicas that --min-replicas asks for"
    low, high = format_figure(bandwidth[1:].min()), format_figure(bandwidth[1:].max())
    span = low if low == high else f"{low} to {high}"
    price, price_why = money_copy_price or (
        price,
        f"{format_figure(price)} for each MB, the cost of {COPY_PRICE_IN_REQUESTS:g} requests over the mean "
        f"round trip of {rtt_ms:,.0f} ms to the origin (--copy-price)",
    )
    twice = "twice its peak demand, or twice the mean site's if that is more"
    sentences = {
        "disk": f"{format_figure(disk)} MB at a site, which holds {why} (--disk)",
        "bandwidth": f"{span} Mbps at a site: {twice} (--bandwidth)",
        "copy price": price_why,
    }
    defaults: dict[str, Any] = {"disk_mb": disk, "bandwidth_mbps": bandwidth, "copy_price": price}
    columns, assumed = {}, {}
    flags = options.disk, options.bandwidth, options.copy_per_mb
    for topic, column, given in zip(sentences, defaults, flags, strict=True):
        values = np.array([getattr(server, column) for server in servers])
        if given is None and np.isnan(values[1:]).any():
            assumed[topic] = sentences[topic]
        columns[column] = np.where(np.isnan(values), defaults[column] if given is None else given, values)
    for column, need in (("disk_mb", catalogue_mb), ("bandwidth_mbps", HEADROOM * total_peak)):
        columns[column][0] = np.nan_to_num(getattr(servers[0], column), nan=_round_up(need))
    return columns, assumed


def rates(size_mb: Floats, horizon: Horizon, per_count: Floats | None) -> dict[str, Floats]:
    """Rates at which a request finishes within its period.

    Its delay is weighted by its size, or else by `per_count`: the requests that a count of 1 stands for.
    """
    needed = size_mb * 8 / horizon.period_seconds
    return {
        "min_rate_mbps": needed if per_count is None else per_count,
        "max_rate_mbps": np.maximum(_CLIENT_MBPS, np.ceil(1.01 * needed)),
    }


def delay_price(horizon: Horizon) -> float:
    """With `rates`, this makes a delivery cost its MB × its ms."""
    return horizon.period_seconds / 8


def format_figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else np.format_float_positional(float(f"{value:.3g}"), trim="-")


def _peaks(demand: AggregatedDemand, horizon: Horizon, servers: int) -> tuple[Floats, float]:
    """The peak demand in Mbps at each server, and over the whole network."""
    mbps = demand.count * demand.contents.size_mb[demand.content] * 8 / horizon.period_seconds
    cells, rows = np.unique(demand.period * servers + demand.site, return_inverse=True)
    peak = np.zeros(servers)
    np.maximum.at(peak, cells % servers, np.bincount(rows, mbps))
    return peak, float(np.bincount(demand.period, mbps).max())


def _mean_rtt_to_origin(latency: dict[str, Any]) -> float:
    source, target = (pc.equal(latency[end], ORIGIN) for end in ("source", "target"))
    rtt = pa.array(latency["rtt_ms"]).filter(pc.xor(source, target))
    return max(1.0, pc.mean(rtt).as_py() or 0)


def _round_up(value: float) -> float:
    """Round up to two significant digits."""
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.ceil(value / 10.0**exponent * (1 - 1e-12))}e{exponent}")
