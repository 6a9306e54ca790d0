"""The figure of a p-median solution."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from popray.reporting.coastlines import land_within
from popray.reporting.figures import style
from popray.reporting.figures.network import draw_land
from popray.reporting.figures.point_labels import name_points
from popray.reporting.network_view import frame_of


def medians(places: Mapping[str, Any], ids: Sequence[object], ax: Axes) -> None:
    """Each client, with a line to its median. `places` is a `PMedianResult`'s."""
    ax, clients, chosen, owner = style.axes(ax), places["clients"], places["medians"], places["owner"]
    legs = np.stack([clients, chosen[owner]], axis=1)[owner >= 0]
    dot, star = np.clip([60 / len(clients) ** 0.5, 40 / len(chosen) ** 0.5], (0.5, 2), (4, 8))
    ax.add_collection(LineCollection(list(legs), colors=style.SKY, linewidths=dot / 6, rasterized=True))
    shown = ax.plot(*clients.T, "o", color=style.BLUE, ms=dot, mew=0, rasterized=True)
    shown += ax.plot(*chosen.T, "D", color=style.RED, ms=star, mec="white", mew=star / 10)
    ax.set(xlabel="x", ylabel="y")
    if places["is_map"]:
        low, high = frame_of(np.vstack([clients, chosen]))
        draw_land(ax, land_within(low, high))
        ax.set(xlabel="longitude (°)", ylabel="latitude (°)", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_aspect(1, "box" if places["is_map"] else "datalim")
    style.legend_below(ax, shown, ["clients", "medians"])
    served = np.bincount(owner[owner >= 0], minlength=len(chosen)).astype(np.float64)
    name_points(ax, chosen, list(map(str, ids)), served, np.full(len(chosen), star / 2))
