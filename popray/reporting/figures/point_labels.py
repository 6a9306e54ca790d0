"""Labels that do not overlap: names on a map, and labels with leader lines for the points of a curve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from popray.common.arrays import Floats
from popray.reporting.figures import style

_FONT_SIZE = 8.5  # this and all lengths are in printer's points
_GAPS = (8, 16, 28, 42)
_DIRECTIONS = [(1, 1), (1, 0), (0, 1), (-1, -1), (-1, 0), (0, -1), (1, -1), (-1, 1)]  # the best first
_ROUNDS = 3
_MAX_NAMES = 40
_SIDES = [(0, 1), (0, -1), (1, 0), (-1, 0)]  # of a point, for its name; the best first


class _Spot(NamedTuple):
    """A possible place for a label."""

    middle: Floats
    half: Floats  # of its width and height
    leader: Floats  # [step, 2] along the line from the point to the label
    way: tuple[int, int]
    gap: float

    def covers(self, places: Floats, margin: Floats | float) -> bool:
        return bool((abs(places - self.middle) < self.half + margin).all(axis=-1).any())


def name_points(ax: Axes, points: Floats, names: Sequence[str], weights: Floats, radii: Floats) -> None:
    """Name the heaviest points first, and leave out a name that has no room. `radii` are the markers'."""
    ax.figure.figure.draw_without_rendering()  # gives the axes their final size, also in a subfigure
    taken, pixels = list[Bbox](), ax.figure.dpi / 72  # in a printer's point
    for at in np.argsort(-weights, kind="stable")[:_MAX_NAMES]:
        label = ax.annotate(
            style.short(names[at]),
            tuple(points[at]),
            (0, 0),
            textcoords="offset points",
            fontsize="x-small",
            parse_math=False,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            in_layout=False,
            zorder=4,
        )
        for side in _SIDES:
            label.set(position=np.multiply(side, radii[at] + 2), **_alignment(*side))
            box = label.get_window_extent().padded(pixels)
            if ax.bbox.count_contains(box.corners()) == 4 and not box.count_overlaps(taken):
                taken.append(box)
                break
        else:
            label.remove()
        middle = ax.transData.transform(points[at])
        taken.append(Bbox([middle, middle]).padded(radii[at] * pixels))  # no later name may hide its marker


def label_points(ax: Axes, points: Floats, labels: Sequence[str], line: Floats) -> None:
    """`points` and the corners of the drawn `line` are [point, 2]. The limits of the axes must be final."""
    scale = 72 / ax.figure.dpi
    places, frame = ax.transData.transform(points) * scale, ax.bbox.get_points() * scale
    corners = ax.transData.transform(line) * scale
    curve = np.concatenate([places, *np.linspace(corners[:-1], corners[1:], 60)])
    chosen: dict[int, _Spot] = {}
    # From the top, as labels prefer to be above. Later rounds make room for the labels that came after.
    for at in np.argsort(-places[:, 1], kind="stable").tolist() * _ROUNDS:
        others = [spot for other, spot in chosen.items() if other != at]
        rest = np.delete(places, at, axis=0)
        spots = _spots(places[at], labels[at])
        chosen[at] = spots[np.argmin([_penalty(spot, frame, curve, rest, others) for spot in spots])]
    for at, spot in chosen.items():
        across, up = spot.way
        leader = {"arrowstyle": "-", "color": style.GREY, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 3}
        ax.annotate(
            labels[at],
            tuple(points[at]),
            tuple(spot.leader[-1] - places[at]),
            textcoords="offset points",
            fontsize=_FONT_SIZE,
            bbox={"pad": 1, "facecolor": "none", "linewidth": 0},
            arrowprops=leader | {"relpos": ((1 - across) / 2, (1 - up) / 2)},
            **_alignment(across, up),
        ).set_in_layout(False)


def _alignment(across: int, up: int) -> dict[str, Any]:
    """For a label that lies in this direction from its anchor."""
    return {"ha": ("right", "center", "left")[across + 1], "va": ("top", "center", "bottom")[up + 1]}


def _spots(place: Floats, label: str) -> list[_Spot]:
    half = np.array([0.3 * _FONT_SIZE * len(label), 0.55 * _FONT_SIZE])
    spots = []
    for gap in _GAPS:
        for way in _DIRECTIONS:
            step = np.array(way) / np.hypot(*way) * (gap + 2)
            leader = place + np.linspace(0.3, 1, 10)[:, None] * step
            spots.append(_Spot(place + step + np.array(way) * half, half, leader, way, gap))
    return spots


def _penalty(spot: _Spot, frame: Floats, curve: Floats, rest: Floats, others: Sequence[_Spot]) -> float:
    is_outside = (spot.middle - spot.half < frame[0]).any() or (spot.middle + spot.half > frame[1]).any()
    passes_a_point = (abs(spot.leader[:, None] - rest) < 3).all(axis=-1).any()
    near = [other for other in others if spot.covers(other.middle, 2 * (other.half + max(_GAPS)))]
    return float(
        6 * is_outside
        + 5 * sum(spot.covers(other.middle, other.half + 1.5) for other in near)
        + 3 * sum(spot.covers(other.leader, 1) or other.covers(spot.leader, 1) for other in near)
        + 3 * sum((abs(spot.leader[:, None] - other.leader) < 2).all(axis=-1).any() for other in near)
        + 3 * spot.covers(curve, 2)
        + 2 * spot.covers(rest, 6)
        + 2 * passes_a_point
        + spot.gap / 40
    )
