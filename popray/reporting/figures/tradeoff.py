"""The figure of a trade-off: the bill against delay, with a point for each value of a millisecond."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes

from popray.common.arrays import Floats
from popray.common.formatting import percent
from popray.errors import InputError
from popray.experiments.tradeoff import Tradeoff, value_text
from popray.reporting.figures import style
from popray.reporting.figures.point_labels import label_points

_DELAYS = {"mean": "mean delay (ms)", "p95": "95th-percentile delay (ms)"}
_SAME_PLACE = 0.012  # of the axes; points that are nearer than this share a label

Points = list[dict[str, Any]]


def tradeoff(result: Tradeoff, ax: Axes | None = None, *, delay: str = "mean") -> Axes:
    """The bill against the "mean" or the "p95" delay, from the result of `popray.tradeoff`."""
    if delay not in _DELAYS:
        raise InputError(f"delay is {delay!r}. Make it {' or '.join(map(repr, _DELAYS))}.")
    if not isinstance(result, Tradeoff) or not len(result.points):
        raise InputError("There are no points to draw. Give the result of a finished `popray.tradeoff`.")
    ax, points = style.axes(ax), result.points.to_pylist()
    _draw_points(ax, points, delay)
    _draw_labels(ax, points, delay)
    return ax


def both_delays(table: pa.Table, panels: Sequence[Any]) -> None:
    """Fill a figure of two panels, one for each delay."""
    points, figure = table.to_pylist(), panels[0].figure
    figure.suptitle("Each point is a plan, labelled with what a millisecond is worth in it")
    figure.get_layout_engine().set(wspace=0.07, h_pad=0.08, w_pad=0.08)
    for ax, delay in zip(panels, _DELAYS, strict=True):
        _draw_points(style.axes(ax), points, delay)
    for ax, delay in zip(panels, _DELAYS, strict=True):  # only now is the panels' size final
        _draw_labels(ax, points, delay)


def _draw_points(ax: Axes, points: Points, delay: str) -> None:
    served, short = ([point for point in points if point["comparable"] == kind] for kind in (True, False))
    ax.plot(*_places(served, delay).T, "o-", color=style.BLUE, markersize=5, linewidth=1.2)
    if short:
        crosses = ax.plot(*_places(short, delay).T, "x", color=style.RED, markersize=7, markeredgewidth=1.6)
        note = ["leaves demand unserved, so its bill is not comparable"]
        ax.legend(crosses, note, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    ax.set(xlabel=_DELAYS[delay], ylabel="bill (copies, storage and egress)")
    ax.margins(0.2, 0.14)  # room for the labels
    ax.set_xlim(left=max(0, ax.get_xlim()[0]))
    ax.grid(alpha=0.25)
    style.plain_numbers(ax.xaxis, 7)
    style.plain_numbers(ax.yaxis, 7)
    if served and (least := min(point["bill"] for point in served)) > 0:
        scales: Any = (lambda bill: (bill / least - 1) * 100, lambda above: (above / 100 + 1) * least)
        right = ax.secondary_yaxis("right", scales)
        right.set_ylabel("above the lowest bill (%)")
        style.plain_numbers(right.yaxis, 7)
    ax.set_ylim(ax.get_ylim())


def _draw_labels(ax: Axes, points: Points, delay: str) -> None:
    """Successive values whose points coincide are labelled as one range."""
    places = _places(points, delay)
    shares, firsts = ax.transLimits.transform(places), [0]
    for at in range(1, len(points)):
        is_same_kind = points[at]["comparable"] == points[firsts[-1]]["comparable"]
        if not is_same_kind or abs(shares[at] - shares[firsts[-1]]).max() > _SAME_PLACE:
            firsts.append(at)
    groups = [points[first:end] for first, end in zip(firsts, [*firsts[1:], len(points)], strict=True)]
    line = places[[point["comparable"] for point in points]]
    labels = dict(sorted(enumerate(map(_label, groups)), key=lambda pair: -len(pair[1])))  # longest first
    label_points(ax, places[firsts], labels, np.full(len(firsts), 4.0), "small", line)


def _label(group: Points) -> str:
    values = " to ".join(dict.fromkeys(value_text(point["value"]) for point in (group[0], group[-1])))
    if group[0]["comparable"]:
        return values
    return f"{values} ({percent(max(point['unserved_share'] for point in group))} unserved)"


def _places(points: Points, delay: str) -> Floats:
    return np.array([(point[f"{delay}_delay_ms"], point["bill"]) for point in points]).reshape(-1, 2)
