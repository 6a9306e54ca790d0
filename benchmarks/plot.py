"""Cost against time, a panel for each instance."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from benchmarks.journal import Record
from benchmarks.runs import METHODS

Contest = Mapping[str, Sequence[Record]]  # by method: the runs on one instance under one limit

# Colours that stay apart for colour-blind readers, and a marker each for print.
_COLOURS = ("#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#000000", "#cc79a7")
_STYLES = {name: (colour, marker) for name, colour, marker in zip(METHODS, _COLOURS, "os^vDXP", strict=True)}


def save_plot(contests: Mapping[str, Contest], path: Path) -> None:
    """`contests` has the panels by title."""
    across = min(len(contests), 2 if len(contests) == 4 else 3)
    down = math.ceil(len(contests) / across)
    figure = Figure(figsize=(max(7.5, 3.8 * across), 2.9 * down + 0.5), layout="constrained")
    lines = {}
    for place, (title, contest) in enumerate(contests.items(), 1):
        ax = figure.add_subplot(down, across, place, title=title)
        plot_costs(contest, ax)
        lines.update({line.get_label(): line for line in ax.lines})
    figure.legend(handles=list(lines.values()), loc="outside upper center", ncols=6, frameon=False)
    figure.supxlabel("seconds of wall time", size="medium")
    figure.supylabel("cost above the best plan found", size="medium")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def plot_costs(contest: Contest, ax: Axes) -> None:
    """Each method's median run, with a marker where it ended."""
    runs = {}
    for method, records in contest.items():
        if traces := sorted((record.trace for record in records if record.trace), key=lambda t: t[-1][1]):
            runs[method] = np.array(traces[len(traces) // 2])
    best = min((r.value for records in contest.values() for r in records if r.value), default=1.0)
    for method, trace in runs.items():
        colour, marker = _STYLES[method]
        ax.step(
            trace[:, 0],
            100 * np.maximum(0.0, trace[:, 1] / best - 1),
            where="post",
            color=colour,
            marker=marker,
            markevery=[-1],
            clip_on=False,
            zorder=4 if method == "popray" else 3,
            label=METHODS[method].label,
        )
    # Methods differ by tenths of a percent at one end and by multiples at the other.
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}%"))
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.5 * max(1.0, ax.get_ylim()[1]))
    ax.grid(axis="y", color="0.9")
    ax.spines[["top", "right"]].set_visible(False)
    ax.title.set_fontsize("medium")
