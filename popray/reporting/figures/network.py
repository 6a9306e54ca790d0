"""The figure of the network, with its load and its main flows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from popray.errors import InputError
from popray.reporting.figures import style
from popray.reporting.figures.plan import opened
from popray.reporting.scene import Scene, scene_of

_MOST_LABELS = 8
_CHARACTERS, _LINES = 95, 24  # of the labels' size, across and down the picture


def network(run: Any, ax: Axes | None = None, *, period: int | None = None) -> Axes:
    """The servers on a map, or by round trip, in one period. By default, the busiest."""
    ax, scene = style.axes(ax), scene_of(opened(run))
    if period is not None and not 0 <= period < scene.starts[-1]:
        raise InputError(f"period is {period!r}. Make it 0 to {scene.starts[-1] - 1}.")
    step = scene.busiest_step if period is None else int(np.searchsorted(scene.starts, period, "right")) - 1
    sent, serving = scene.sent[:, step], scene.capacity > 0
    ax.plot(*scene.land.T, "s", color="#E6E6E6", markersize=2.4, markeredgewidth=0, zorder=0)
    ax.plot(*scene.points[~serving].T, ".", color="#666666", markersize=3, zorder=1)
    dots = ax.scatter(
        scene.points[serving, 0],
        scene.points[serving, 1],
        s=8 + min(160, 5000 / serving.sum()) * sent[serving] / max(scene.sent.max(), 1e-300),
        c=sent[serving] / scene.capacity[serving],
        cmap=style.SHARES,
        vmin=0,
        vmax=1,
        edgecolors="#444444",
        linewidths=0.4,
        zorder=2,
    )
    _draw_flows(ax, scene, step)
    _draw_labels(ax, scene, step)
    ax.figure.colorbar(
        dots, ax=ax, label="bandwidth used", format=PercentFormatter(1, 0), shrink=0.7, pad=0.03
    )
    across, up = ("longitude (°)", "latitude (°)") if scene.is_map else ("round trip (ms)",) * 2
    (left, bottom), (right, top) = scene.low, scene.high
    ax.set(xlabel=across, ylabel=up, xlim=(left, right), ylim=(bottom, top), aspect=1)
    first, last = scene.starts[step], scene.starts[step + 1] - 1
    ax.set_title(
        f"period {first:,}" if first == last else f"periods {first:,} to {last:,}", fontsize="medium"
    )
    return ax


def _draw_flows(ax: Axes, scene: Scene, step: int) -> None:
    largest = max((mb for flows in scene.flows for *_, mb in flows), default=1.0)
    for source, target, mb in scene.flows[step]:
        arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.2", "mutation_scale": 6, "alpha": 0.75}
        arrow |= {"color": style.RED, "linewidth": 0.4 + 1.6 * mb / largest}
        ax.annotate("", tuple(scene.points[target]), tuple(scene.points[source]), arrowprops=arrow, zorder=3)


def _draw_labels(ax: Axes, scene: Scene, step: int) -> None:
    """Of the busiest nodes, as far as they have room."""
    places, taken = (scene.points - scene.low) / (scene.high - scene.low), list[tuple[float, float, float]]()
    for node in np.argsort(-scene.sent[:, step], kind="stable")[: 5 * _MOST_LABELS]:
        name, (x, y) = style.short(scene.names[node]), places[node]
        half = (len(name) + 2) / _CHARACTERS * 0.75
        if len(taken) < _MOST_LABELS and all(
            abs(x - u) > half + w or abs(y - v) > 2 / _LINES for u, v, w in taken
        ):
            taken.append((x, y, half))
            side = "left" if x < half else "right" if x > 1 - half else "center"
            text: dict[str, Any] = {"ha": side, "fontsize": "x-small", "parse_math": False, "zorder": 4}
            halo = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
            ax.annotate(
                name, tuple(scene.points[node]), (0, 7), textcoords="offset points", bbox=halo, **text
            )
