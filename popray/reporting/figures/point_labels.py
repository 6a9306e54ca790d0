"""Labels that overlap neither each other nor, where there is room, the points of a figure."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from popray.common.arrays import Flags, Floats
from popray.reporting.figures import style

_WAYS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)])  # the best first
_GAPS = (2, 10, 20, 34)  # from a marker, in printer's points. Beyond the first, a line leads to the label
_MAX_NAMES = 40
_BACKING = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
_LEADER = {"arrowstyle": "-", "color": "#666666", "linewidth": 0.6, "shrinkA": 0}


def name_points(ax: Axes, points: Floats, names: Sequence[str], weights: Floats, radii: Floats) -> None:
    """Name the heaviest points first, and leave out a name that has no room. `radii` are the markers'."""
    heaviest = np.argsort(-weights, kind="stable")[:_MAX_NAMES].tolist()
    label_points(ax, points, {at: style.short(names[at]) for at in heaviest}, radii, "x-small")


def label_points(
    ax: Axes, points: Floats, labels: Mapping[int, str], radii: Floats, size: str, line: Floats | None = None
) -> None:
    """Label these points in turn. With a `line`, labels avoid it, and none is left out."""
    ax.figure.figure.draw_without_rendering()  # gives the axes their final size, also in a subfigure
    scale = 72 / ax.figure.dpi
    places, (low, high) = ax.transData.transform(points) * scale, ax.bbox.get_points() * scale
    corners = ax.transData.transform(points[:0] if line is None else line) * scale
    curve = _boxes(np.linspace(corners[:-1], corners[1:], 40).reshape(-1, 2), 1.0)
    markers, taken = _boxes(places, radii[:, None]), np.zeros((0, 4))
    ways, gaps = np.tile(_WAYS, (len(_GAPS), 1)), np.repeat(_GAPS, len(_WAYS))
    steps = ways / np.hypot(*ways.T)[:, None]
    look: dict[str, Any] = {
        "textcoords": "offset points",
        "ha": "center",
        "va": "center",
        "fontsize": size,
        "zorder": 4,
    }
    annotate: Any = partial(ax.annotate, parse_math=False, bbox=_BACKING, in_layout=False, **look)
    for at, text in labels.items():
        half = (trial := annotate(text, tuple(points[at]), (0, 0))).get_window_extent().size * scale / 2 + 1
        trial.remove()
        leaders = places[at] + steps * (radii[at] + np.linspace(0, gaps, 8))[..., None]  # [step, spot, 2]
        middles = leaders[-1] + ways * half
        is_outside = ((middles - half < low) | (middles + half > high)).any(axis=1)
        is_blocked, others = is_outside | _overlaps(middles, half, taken), np.delete(markers, at, axis=0)
        penalty = 20 * is_blocked + 6 * _overlaps(leaders, 0.0, taken).any(axis=0) + gaps / 40
        penalty += 4 * _overlaps(middles, half, others) + 2 * _overlaps(middles, half, curve)
        best = np.argmin(penalty + _overlaps(leaders[1:], 0.0, others).any(axis=0))
        if is_blocked[best] and line is None:
            continue
        leader = _LEADER | {"relpos": (1 - ways[best]) / 2, "shrinkB": radii[at]}
        offset, is_near = tuple(middles[best] - places[at]), gaps[best] == _GAPS[0]
        annotate(text, tuple(points[at]), offset, arrowprops=None if is_near else leader)
        taken = np.vstack([taken, _boxes(middles[[best]], half), _boxes(leaders[1:, best], 0.5)])


def _boxes(middles: Floats, half: Floats | float) -> Floats:
    """[box, 4] its middle, and half its width and height."""
    return np.hstack([middles, np.broadcast_to(half, middles.shape)])


def _overlaps(middles: Floats, half: Floats | float, boxes: Floats) -> Flags:
    is_close = abs(middles[..., None, :] - boxes[:, :2]) < boxes[:, 2:] + half
    return np.asarray(is_close.all(axis=-1).any(axis=-1))
