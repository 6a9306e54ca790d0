"""The gap to the bound against time, with a panel for each instance."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

_ACROSS = 3
_STYLES = (
    ("#0072b2", "-"),
    ("#d55e00", "--"),
    ("#009e73", ":"),
)  # apart for colour-blind readers, and in print


class Panel(NamedTuple):
    title: str
    bound: float
    traces: dict[str, list[list[float]]]  # by method: pairs of seconds and cost


def save_plot(panels: Sequence[Panel], seconds: float, path: Path) -> None:
    down = math.ceil(len(panels) / _ACROSS)
    figure = Figure(figsize=(10, 2.5 * down + 0.7), layout="constrained")
    for place, panel in enumerate(panels, 1):
        ax = figure.add_subplot(down, _ACROSS, place, xlim=(0, seconds), yscale="log")
        for (method, trace), (colour, style) in zip(panel.traces.items(), _STYLES, strict=True):
            times, costs = np.transpose([*trace, [max(seconds, trace[-1][0]), trace[-1][1]]])
            ax.step(
                times, 100 * (costs / panel.bound - 1), where="post", c=colour, ls=style, lw=2, label=method
            )
        ax.set_title(panel.title, size="medium")
        ax.yaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=StrMethodFormatter("{x:g}%"),
            minor_formatter=NullFormatter(),
        )
        ax.grid(axis="y", color="0.9")
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(handles=figure.axes[0].lines, loc="outside upper center", ncols=len(_STYLES), frameon=False)
    figure.supxlabel("seconds", size="medium")
    figure.supylabel("cost above the lower bound", size="medium")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
