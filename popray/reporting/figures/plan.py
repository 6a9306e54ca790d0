"""Figures of a plan: its cost, its delays, its shortage, and its use of the servers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from popray.cdn.checker.service import delay_quantiles
from popray.cdn.checker.shortage import demand_mbps_by_period, short_mbps_by_period
from popray.common.arrays import Floats
from popray.reporting import loads
from popray.reporting.figures import style
from popray.reporting.replica_timelines import ReplicaTimelines
from popray.reporting.run import Run
from popray.solving.terms import has_prices

LOWER_BOUND = "lower bound"
_MAX_BANDWIDTH_SHOWN = 3  # times the peak demand; a higher line would flatten the figure
_TERMS = {"delivery": style.BLUE, "backlog": style.RED, "replication": style.SKY}
_TERMS_WITH_PRICES = {"replication": style.SKY, "storage": style.PINK, "egress": style.GREEN} | _TERMS


def as_run(run: Any) -> Run:
    return run if isinstance(run, Run) else Run(run)


def cost_comparison(run: Run) -> dict[str, tuple[float, dict[str, float] | None]]:
    """The plan's cost, its lower bound and its baselines, each with its terms where these are known."""
    known: dict[str, tuple[float, dict[str, float] | None]] = {}
    if run.summary.get("bound"):
        known[LOWER_BOUND] = run.summary["bound"], None
    known["this plan"] = run.checked.cost, run.checked.terms
    if run.summary.get("subproblems"):
        known["first plan"] = run.summary["start_cost"], None
    if run.lru is not None:
        known["LRU caches"] = run.lru.cost, run.lru.terms
    return known


def costs(run: Any, ax: Axes | None = None) -> Axes:
    """The cost by term, against the bound, the first plan and LRU."""
    ax, run = style.axes(ax), as_run(run)
    known, drawn = cost_comparison(run), _TERMS_WITH_PRICES if has_prices(run.checked.terms) else _TERMS
    for row, (cost, terms) in enumerate(known.values()):
        sizes, colours = ([terms[t] for t in drawn], [*drawn.values()]) if terms else ([cost], [style.GREY])
        ax.barh(row, sizes, 0.6, left=np.cumsum(sizes) - sizes, color=colours)
    style.name_rows(ax, list(known))
    ax.set(xlabel="cost", ylim=(len(known) - 0.5, -0.5))
    ax.set_xlim(left=0)
    style.plain_numbers(ax.xaxis, 4)
    shown = drawn | ({"total only": style.GREY} if any(not terms for _, terms in known.values()) else {})
    style.legend_below(ax, [Patch(color=colour) for colour in shown.values()], list(shown))
    return ax


def delays(run: Any, ax: Axes | None = None) -> Axes:
    """The share of delivered requests that have at most each delay."""
    ax, run, shares = style.axes(ax), as_run(run), np.linspace(0, 1, 501)
    delay = delay_quantiles(run.instance, run.examined.deliveries, run.examined.delay_ms, shares)
    ax.step([0, *delay], [0, *shares], where="post", color=style.BLUE)
    ax.set(xlabel="delay (ms)", ylabel="requests within that delay", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
    ax.grid(alpha=0.25)
    style.plain_numbers(ax.xaxis)
    return ax


def shortage(run: Any, ax: Axes | None = None) -> Axes:
    """Demand by period, with the part that is never served, against all servers' bandwidth."""
    ax, run = style.axes(ax), as_run(run)
    instance, (_, sent, _, backlog) = run.instance, run.examined
    rates = demand_mbps_by_period(instance, backlog.pace), short_mbps_by_period(instance, sent, backlog)
    (demand, short), edges = loads.by_step(np.stack(rates)), loads.step_starts(instance.periods) - 0.5
    bandwidth = loads.capacities(run).sum(axis=0) * 8 / instance.period_seconds
    shown: dict[str, Any] = {
        "served": ax.stairs(demand - short, edges, fill=True, color=style.SKY),
        "never served": ax.stairs(demand, edges, baseline=demand - short, fill=True, color=style.RED),
    }
    if bandwidth.min() <= (highest := _MAX_BANDWIDTH_SHOWN * demand.max()):
        line: dict[str, Any] = {"color": style.INK, "linestyle": "--", "linewidth": 1}
        (shown["all bandwidth"],) = ax.step(edges, [*bandwidth, bandwidth[-1]], where="post", **line)
        if 0 < highest < bandwidth.max():
            ax.set_ylim(top=1.05 * highest)
    ax.set(xlabel="period", ylabel="demand (Mbps)", xlim=(edges[0], edges[-1]))
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.xaxis, whole=True)
    style.plain_numbers(ax.yaxis)
    style.legend_below(ax, list(shown.values()), list(shown))
    return ax


def disk_use(run: Any, ax: Axes | None = None) -> Axes:
    """The share of each server's disk that is taken, by period."""
    run = as_run(run)
    return _draw_use(style.axes(ax), loads.disk_use(run), run.instance.periods, "disk taken")


def bandwidth_use(run: Any, ax: Axes | None = None) -> Axes:
    """The share of each server's bandwidth that is used, by period."""
    run = as_run(run)
    return _draw_use(style.axes(ax), loads.bandwidth_use(run), run.instance.periods, "bandwidth used")


def content(run: Any, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """Where one content is held, by period. By default, the most requested."""
    ax, run = style.axes(ax), as_run(run)
    timelines = ReplicaTimelines(run)
    timeline = timelines.of(timelines.most_requested(1)[0] if name is None else timelines.number_of(name))
    label = "of the region's servers hold it" if timeline.is_by_region else "held"
    _draw_grid(ax, timeline.held, run.instance.periods, len(timeline.rows), label)
    style.name_rows(ax, timeline.rows, 0.5)
    ax.set_title(style.short(timeline.content), parse_math=False, fontsize="medium")
    return ax


def _draw_use(ax: Axes, use: loads.Utilisation, periods: int, label: str) -> Axes:
    _draw_grid(ax, use.shares, periods, use.servers, label)
    if use.names is None:
        ax.set_ylabel("servers, the fullest first")
        style.plain_numbers(ax.yaxis, whole=True)
    else:
        style.name_rows(ax, use.names, 0.5)
    return ax


def _draw_grid(ax: Axes, shares: Floats, periods: int, rows: int, label: str) -> None:
    extent = (-0.5, periods - 0.5, rows, 0)
    image = ax.imshow(
        shares, style.SHARE_COLOURMAP, vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="none"
    )
    ax.figure.colorbar(image, ax=ax, label=label, format=PercentFormatter(1, 0), aspect=28, pad=0.03)
    ax.set_xlabel("period")
    style.plain_numbers(ax.xaxis, whole=True)
