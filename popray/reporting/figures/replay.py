"""The figures of a replay."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import PercentFormatter

from popray.common.arrays import Floats
from popray.replaying.folder import Replay
from popray.replaying.options import POLICIES
from popray.reporting.figures import style

_DATE_FORMATS = ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%S.%f"]  # for ticks a year apart, a month, and so on
_MOST_POINTS = 120  # on a line; more periods are averaged


def totals(replay: Replay, ax: Axes) -> None:
    policies, ax = replay.policies, style.axes(ax)
    delivery, pushes = (np.array([one[term] for one in policies.values()]) for term in ("delivery", "pushes"))
    rows = np.arange(len(policies))
    bars = [
        ax.barh(rows, delivery, color=style.BLUE),
        ax.barh(rows, pushes, left=delivery, color=style.ORANGE),
    ]
    style.name_rows(ax, list(policies))
    ax.invert_yaxis()
    ax.set(xlabel="cost (MB × ms)", xlim=(0, 1.05 * (delivery + pushes).max() or 1))
    style.plain_numbers(ax.xaxis, 4)
    style.legend_below(ax, bars, ["delivery", "pushes"])


def cost_over_time(replay: Replay, ax: Axes) -> None:
    ax, per_hour, lines = style.axes(ax), 3600 / replay.summary()["settings"]["every_seconds"], []
    for name in replay.policies:
        rows = _rows_of(replay, name)
        times, cost = _averaged(replay, rows, _cost(rows), idle=0.0)
        lines += ax.plot(times, cost * per_hour, **_line(name, len(times)))
    _finish(ax, "cost an hour (MB × ms)", lines, list(replay.policies))
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.yaxis)


def saving_so_far(replay: Replay, ax: Axes, *, cache: str) -> None:
    """Policies that cost far more than the cache are left out, since they would flatten the rest."""
    so_far = {name: np.cumsum(_cost(_rows_of(replay, name))) for name in replay.policies}
    ax, times, base = style.axes(ax), _rows_of(replay, cache)["end"].to_numpy(), so_far[cache]
    names = [name for name in replay.policies if name != cache and so_far[name][-1] < 1.25 * base[-1]]
    ax.axhline(0, color=style.GREY, linewidth=1)
    lines = [ax.plot(times, base - so_far[name], **_line(name, len(times)))[0] for name in names]
    _finish(ax, "saved so far (MB × ms)", lines, names)
    style.plain_numbers(ax.yaxis)


def forecast_error(replay: Replay, ax: Axes) -> None:
    ax, rows, lines = style.axes(ax), _rows_of(replay, "popray"), []
    for column, name in (("forecast_error", "popray"), ("same_as_last_time_error", "lru-nearest")):
        times, error = _averaged(replay, rows, np.asarray(rows[column], np.float64), idle=np.nan)
        lines += ax.plot(times, error, **_line(name, len(times)))
    _finish(ax, "error, of the MB requested", lines, ["popray's forecast", "same as last time"])
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))


def _rows_of(replay: Replay, policy: str) -> pa.Table:
    return replay.periods.filter(pc.equal(replay.periods["policy"], policy))


def _cost(rows: pa.Table) -> Floats:
    return np.asarray(pc.add(rows["delivery"], rows["pushes"]), np.float64)


def _averaged(replay: Replay, rows: pa.Table, values: Floats, idle: float) -> tuple[np.ndarray, Floats]:
    """Means over runs of periods, at their middles. A period with no row has the value `idle`."""
    every = replay.summary()["settings"]["every_seconds"]
    ends = rows["end"].to_numpy().astype("datetime64[s]")
    period = (ends - ends[0]).astype(np.int64) // every
    width, is_known = period[-1] // _MOST_POINTS + 1, ~np.isnan(values)
    lengths = np.minimum(width, period[-1] + 1 - np.arange(0, period[-1] + 1, width))
    sums, known = (np.bincount(period // width, x) for x in (np.nan_to_num(values), is_known))
    counts = np.where(known > 0, known, np.nan) if np.isnan(idle) else lengths
    middles = (np.cumsum(lengths) - lengths / 2 - 1) * every
    return ends[0] + middles.astype("timedelta64[s]"), sums / counts


def _line(policy: str, points: int) -> dict[str, Any]:
    look = style.line_style(POLICIES[::-1].index(policy))
    return look | {"linewidth": 1.6 if policy == "popray" else 1.1, "marker": "o" if points < 3 else ""}


def _finish(ax: Axes, label: str, lines: list[Any], names: list[str]) -> None:
    locator: Any = AutoDateLocator(minticks=3, maxticks=6)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, formats=_DATE_FORMATS, show_offset=False))
    ax.set(xlabel="time (UTC)", ylabel=label)
    ax.grid(alpha=0.25)
    if lines:
        style.legend_below(ax, lines, names)
