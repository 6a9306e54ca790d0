"""The style that all figures share: a colour-blind-safe palette, and labels never parsed as maths."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from popray.common.formatting import printable

SIZE = (5.0, 3.4)  # inches: a journal's column, half a laptop's page, or all of a phone's
# The palette of Okabe and Ito.
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#A6A6A6", "#222222"
SHARE_COLOURMAP = "YlGnBu"

_COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, INK)
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"
_MAX_NAME_LENGTH = 24


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line_style(number: int) -> dict[str, Any]:
    """The colour and dashes of the series with this number."""
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def short(name: str) -> str:
    name, half = printable(name), _MAX_NAME_LENGTH // 2
    return name if len(name) <= _MAX_NAME_LENGTH else f"{name[: half - 1]}…{name[-half:]}"


def name_rows(ax: Axes, names: Sequence[str], offset: float = 0.0) -> None:
    places = [row + offset for row in range(len(names))]
    size = "x-small" if len(names) > 16 else "small"
    ax.set_yticks(places, [short(name) for name in names], parse_math=False, fontsize=size)
    ax.tick_params(axis="y", length=0)


def legend_below(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    labels = [short(name) for name in names]
    in_one_row = sum(len(label) + 6 for label in labels) <= 62
    columns = len(labels) if in_one_row else max(1, 56 // (max(map(len, labels)) + 6))
    beneath = ax.transAxes + ScaledTranslation(0, -32 / 72, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.45, 0),
        bbox_transform=beneath,
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def plain_numbers(axis: Axis, ticks: int = 5, whole: bool = False) -> None:
    """Ticks with thousands separators, and no offset or power of ten in the corner."""
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.12g}"))
