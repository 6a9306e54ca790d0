"""The figure of the network, with its load and its main flows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import PercentFormatter

from popray.errors import InputError
from popray.reporting.figures import style
from popray.reporting.figures.plan import as_run
from popray.reporting.network_view import NetworkView, network_view

_MAX_LABELS = 8
_CHARACTERS, _LINES = 95, 24  # how many label characters fit across the picture, and lines down it


def network(run: Any, ax: Axes | None = None, *, period: int | None = None) -> Axes:
    """The servers in one period, by default the busiest: on a map, or placed by their round trips."""
    ax, view = style.axes(ax), network_view(as_run(run))
    if period is not None and not 0 <= period < view.starts[-1]:
        raise InputError(f"period is {period!r}. Make it 0 to {view.starts[-1] - 1}.")
    step = view.busiest_step if period is None else int(np.searchsorted(view.starts, period, "right")) - 1
    sent, capacity = view.sent[:, step], view.capacity[:, step]
    serving = capacity > 0
    land = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in view.land))
    ax.add_artist(PathPatch(land, facecolor="#E6E6E6", linewidth=0, zorder=0))
    ax.plot(*view.points[~serving].T, ".", color="#666666", markersize=3, zorder=1)
    dots = ax.scatter(
        view.points[serving, 0],
        view.points[serving, 1],
        s=8 + min(160, 5000 / max(1, serving.sum())) * sent[serving] / max(view.sent.max(), 1e-300),
        c=sent[serving] / capacity[serving],
        cmap=style.SHARE_COLOURMAP,
        vmin=0,
        vmax=1,
        edgecolors="#444444",
        linewidths=0.4,
        zorder=2,
    )
    _draw_flows(ax, view, step)
    _draw_labels(ax, view, step)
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
    return ax


def _draw_flows(ax: Axes, view: NetworkView, step: int) -> None:
    largest = max((mb for flows in view.flows for *_, mb in flows), default=1.0)
    for source, target, mb in view.flows[step]:
        arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.2", "mutation_scale": 6, "alpha": 0.75}
        arrow |= {"color": style.RED, "linewidth": 0.4 + 1.6 * mb / largest}
        ax.annotate("", tuple(view.points[target]), tuple(view.points[source]), arrowprops=arrow, zorder=3)


def _draw_labels(ax: Axes, view: NetworkView, step: int) -> None:
    """Label the busiest nodes, skipping any label that would overlap another."""
    places, taken = (view.points - view.low) / (view.high - view.low), list[tuple[float, float, float]]()
    for node in np.argsort(-view.sent[:, step], kind="stable")[: 5 * _MAX_LABELS]:
        name, (x, y) = style.short(view.names[node]), places[node]
        half = (len(name) + 2) / _CHARACTERS * 0.75
        if len(taken) < _MAX_LABELS and all(
            abs(x - u) > half + w or abs(y - v) > 2 / _LINES for u, v, w in taken
        ):
            taken.append((x, y, half))
            side = "left" if x < half else "right" if x > 1 - half else "center"
            text: dict[str, Any] = {"ha": side, "fontsize": "x-small", "parse_math": False, "zorder": 4}
            halo = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
            ax.annotate(name, tuple(view.points[node]), (0, 7), textcoords="offset points", bbox=halo, **text)
