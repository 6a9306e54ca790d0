"""The two interactive parts of a run's page, and the data from which `page.js` draws them."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from popray.common import formatting
from popray.common.formatting import printable
from popray.reporting.figures.style import SHARE_COLOURMAP
from popray.reporting.markup import Html, card, tag
from popray.reporting.network_view import NetworkView, network_view
from popray.reporting.replica_timelines import ReplicaTimeline, ReplicaTimelines
from popray.reporting.run import Run

_MAX_CONTENTS = 1000
_DIGITS = np.array(list("0123456789abcdefghijk"))  # one character encodes a share, in twentieths


class InteractiveFigures:
    def __init__(self, run: Run, content: str | None) -> None:
        self._view, self._content_count = network_view(run), len(run.instance.contents)
        timelines = ReplicaTimelines(run)
        chosen = [] if content is None else [timelines.number_of(content)]
        self._timelines = [
            timelines.of(n) for n in dict.fromkeys(chosen + timelines.most_requested(_MAX_CONTENTS))
        ]

    def network(self) -> Html:
        view = self._view
        slider = tag(
            "input", type="range", id="period", min=0, max=len(view.flows) - 1, value=view.busiest_step
        )
        note = (
            "A circle's area follows what it sends, and a small grey one does not serve. "
            "Arrows are the largest flows from a server to clients elsewhere."
            + " Nearby servers are drawn as one, and +N counts the others." * view.is_merged
            + " Distances approximate the round trips of period 0." * (not view.is_map)
        )
        body = tag("div", tag("label", tag("output", id="when"), slider), _placeholder("map"))
        return card("Load and main flows", body, note)

    def content(self) -> Html:
        options = (
            tag("option", timeline.content, value=number) for number, timeline in enumerate(self._timelines)
        )
        picker = tag("label", "content", tag("select", *options, id="content"))
        note = "The most requested contents come first."
        if len(self._timelines) < self._content_count:
            listed = f"{len(self._timelines):,} of {self._content_count:,}"
            note += f" {listed} are listed; --content NAME adds another."
        body = tag("div", picker, tag("p", id="about", class_="note"), _placeholder("timeline"))
        return card("Where a content is held", body, note)

    def data(self) -> dict[str, Any]:
        return {
            "starts": self._view.starts.tolist(),
            "colours": [
                to_hex(colour) for colour in colormaps[SHARE_COLOURMAP](np.linspace(0, 1, len(_DIGITS)))
            ],
            "network": _network_data(self._view),
            "timelines": [_timeline_data(timeline) for timeline in self._timelines],
        }


def _placeholder(name: str) -> Html:
    return tag("div", tag("p", "This picture needs JavaScript."), id=name)


def _rounded(values: Any) -> Any:
    """Round to seven digits, which is more than the page shows, to keep the file small."""
    return np.vectorize(lambda value: float(f"{value:.7g}"), otypes=[float])(values).tolist()


def _network_data(view: NetworkView) -> dict[str, Any]:
    varies = np.ptp(view.capacity, axis=1).any()  # if not, one row serves for all steps
    return {
        "isMap": view.is_map,
        "land": [ring.round(2).tolist() for ring in view.land],
        "names": [printable(name) for name in view.names],
        **{name: _rounded(getattr(view, name)) for name in ("low", "high", "points")},
        "capacity": _rounded(view.capacity.T if varies else view.capacity.T[:1]),
        "sent": _rounded(view.sent.T),
        "flows": view.flows,
        "maxSent": view.sent.max() or 1.0,
        "maxFlow": max((mb for flows in view.flows for *_, mb in flows), default=0.0) or 1.0,
    }


def _timeline_data(timeline: ReplicaTimeline) -> dict[str, Any]:
    twentieths = np.maximum(np.rint(timeline.held * (len(_DIGITS) - 1)), timeline.held > 0).astype(int)
    rows = (
        "Each row is a region, named after its busiest server." if timeline.is_by_region else "Dark is held."
    )
    size, requests = formatting.amount(timeline.size_mb), formatting.counted(timeline.requests, "request")
    return {
        "about": f"{size} MB, {requests}. {rows}",
        "rows": [printable(name) for name in timeline.rows],
        "isByRegion": timeline.is_by_region,
        "held": ["".join(row) for row in _DIGITS[twentieths]],
        "replicas": _rounded(timeline.replicas),
    }
