"""Figures of an experiment."""

from collections import defaultdict
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from popray.errors import InputError
from popray.experiments.folder import is_cdn, size_of
from popray.experiments.tables import relative_difference
from popray.io.text.names import quoted
from popray.reporting.figures import style
from popray.reporting.study import Study

_SAMPLE_TIMES = 240  # at which each curve is sampled
_MAX_DOTS = 150  # for each setting; with more runs, only the box is drawn


def cost_bands(study: Any, ax: Axes | None = None, *, instance: str | None = None) -> Axes:
    """Each setting's mean cost against time, in a band from its best seed to its worst."""
    ax, study = style.axes(ax), _as_study(study)
    instance = study.instances[0] if instance is None else instance
    if instance not in study.instances:
        raise InputError(f"No run of {quoted(instance)} has ended. Use {', '.join(study.instances)}.")
    drawn = {}
    for number, setting in enumerate(study.settings):
        if curves := study.curves(instance, setting):
            first, last = (max(seconds[at] for seconds, _ in curves) for at in (0, -1))
            times = np.linspace(first, last, _SAMPLE_TIMES)
            costs = np.array([cost[np.searchsorted(seconds, times, "right") - 1] for seconds, cost in curves])
            line_style = style.line_style(number)
            ax.fill_between(
                times, costs.min(axis=0), costs.max(axis=0), color=line_style["color"], alpha=0.2, lw=0
            )
            end: dict[str, Any] = {"marker": style.marker(number), "markevery": [-1], "markersize": 4}
            drawn[setting] = ax.plot(times, costs.mean(axis=0), **line_style, **end)[0]
    ax.set(xlabel="time (s)", ylabel="cost")
    ax.set_xlim(left=0)
    ax.set_title(style.short(instance), parse_math=False, fontsize="medium")
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    lines = list(drawn.items())
    if best_known := study.index.manifest["instances"][instance].get("best_known"):
        lines.append(("best known", ax.axhline(best_known, color=style.INK, ls=":")))
    style.legend_below(ax, [line for _, line in lines], [name for name, _ in lines])
    return ax


def time_against_size(study: Any, ax: Axes | None = None) -> Axes:
    """Each setting's mean time against the number of servers, or of another problem's parts."""
    ax, study = style.axes(ax), _as_study(study)
    seconds: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in study.done:
        seconds[row["setting"]][size_of(row)].append(row["seconds"])
    lines = []
    for number, setting in enumerate(study.settings):
        sizes = sorted(seconds[setting])
        means = [fmean(seconds[setting][size]) for size in sizes]
        look: dict[str, Any] = style.line_style(number) | {"marker": style.marker(number), "markersize": 4}
        lines += ax.plot(sizes, means, clip_on=False, **look)  # a time near 0 lies on the axis
    ax.set(
        xlabel="servers" if all(map(is_cdn, study.done)) else "parts",
        ylabel="time of a run (s)",
    )
    ax.update_datalim([(0, 0)])  # so that the margins are a share of the whole axes
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.xaxis, whole=True)
    style.legend_below(ax, lines, study.settings)
    return ax


def spread(study: Any, ax: Axes | None = None) -> Axes:
    """How far each run is above the best of its instance, by setting."""
    ax, study = style.axes(ax), _as_study(study)
    best: dict[str, float] = {}
    for row in study.done:
        best[row["instance"]] = min(row["cost"], best.get(row["instance"], np.inf))
    for number, setting in enumerate(study.settings):
        over = [
            relative_difference(r["cost"], best[r["instance"]]) for r in study.done if r["setting"] == setting
        ]
        box: dict[str, Any] = {
            "positions": [number],
            "widths": 0.6,
            "whis": (0, 100),
            "medianprops": {"color": style.INK},
        }
        ax.boxplot(over, orientation="horizontal", manage_ticks=False, **box)
        if len(over) <= _MAX_DOTS:
            heights = number + np.random.default_rng(0).uniform(-0.2, 0.2, len(over))
            colour = style.line_style(number)["color"]
            ax.plot(over, heights, style.marker(number), color=colour, alpha=0.6, ms=3.5)
    style.name_rows(ax, study.settings)
    ax.set(xlabel="cost above the instance's best run", ylim=(len(study.settings) - 0.5, -0.5))
    style.plain_numbers(ax.xaxis, 4)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _as_study(study: Any) -> Study:
    return study if isinstance(study, Study) else Study(study)
