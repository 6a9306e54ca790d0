"""The figure of the network, with its load and its main flows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import PercentFormatter

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.reporting.figures import style
from popray.reporting.figures.plan import as_run
from popray.reporting.figures.point_labels import name_points
from popray.reporting.network_view import NetworkView, network_view


def network(run: Any, ax: Axes | None = None, *, period: int | None = None) -> Axes:
    """The servers in one period, by default the busiest: on a map, or placed by their round trips."""
    ax, view = style.axes(ax), network_view(as_run(run))
    if period is not None and not 0 <= period < view.starts[-1]:
        raise InputError(f"period is {period!r}. Make it 0 to {view.starts[-1] - 1}.")
    step = view.busiest_step if period is None else int(np.searchsorted(view.starts, period, "right")) - 1
    sent, capacity = view.sent[:, step], view.capacity[:, step]
    serving = capacity > 0
    areas = 8 + min(160, 5000 / max(1, serving.sum())) * sent / max(view.sent.max(), 1e-300)
    draw_land(ax, view.land)
    ax.plot(*view.points[~serving].T, ".", color="#666666", markersize=3, zorder=1)
    dots = ax.scatter(
        view.points[serving, 0],
        view.points[serving, 1],
        s=areas[serving],
        c=sent[serving] / capacity[serving],
        cmap=style.SHARE_COLOURMAP,
        vmin=0,
        vmax=1,
        edgecolors="#444444",
        linewidths=0.4,
        zorder=2,
    )
    _draw_flows(ax, view, step)
    ax.figure.colorbar(
        dots, ax=ax, label="bandwidth used", format=PercentFormatter(1, 0), shrink=0.7, pad=0.03
    )
    across, up = ("longitude (°)", "latitude (°)") if view.is_map else ("round trip (ms)",) * 2
    (left, bottom), (right, top) = view.low, view.high
    ax.set(xlabel=across, ylabel=up, xlim=(left, right), ylim=(bottom, top), aspect=1)
    first, last = view.starts[step], view.starts[step + 1] - 1
    ax.set_title(
        f"period {first:,}" if first == last else f"periods {first:,} to {last:,}", fontsize="medium"
    )
    name_points(ax, view.points, view.names, sent, np.sqrt(areas) / 2)
    return ax


def draw_land(ax: Axes, rings: list[Floats]) -> None:
    land = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))
    ax.add_artist(PathPatch(land, facecolor="#E6E6E6", linewidth=0, zorder=0))


def _draw_flows(ax: Axes, view: NetworkView, step: int) -> None:
    largest = max((mb for flows in view.flows for *_, mb in flows), default=1.0)
    for source, target, mb in view.flows[step]:
        arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.2", "mutation_scale": 6, "alpha": 0.75}
        arrow |= {"color": style.RED, "linewidth": 0.4 + 1.6 * mb / largest}
        ax.annotate("", tuple(view.points[target]), tuple(view.points[source]), arrowprops=arrow, zorder=3)
