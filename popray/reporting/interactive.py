"""The two parts of a run's page that a reader can change, and the data from which `page.js` draws them."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from popray.common import formatting
from popray.common.formatting import printable
from popray.reporting.figures.style import SHARES
from popray.reporting.lives import Life, Lives
from popray.reporting.markup import Html, card, tag
from popray.reporting.run import Run
from popray.reporting.scene import Scene, scene_of

_MOST_CONTENTS = 1000
_DIGITS = np.array(list("0123456789abcdefghijk"))  # of a share, in twentieths


class Interactive:
    def __init__(self, run: Run, content: str | None) -> None:
        self._scene, lives, self._contents = scene_of(run), Lives(run), len(run.instance.contents)
        chosen = [] if content is None else [lives.number_of(content)]
        self._lives = [lives.of(n) for n in dict.fromkeys(chosen + lives.most_requested(_MOST_CONTENTS))]

    def network(self) -> Html:
        scene = self._scene
        slider = tag(
            "input", type="range", id="period", min=0, max=len(scene.flows) - 1, value=scene.busiest_step
        )
        note = (
            "A circle's area follows what it sends, and a small grey one does not serve. "
            "Arrows are the largest flows from a server to clients elsewhere."
            + " Nearby servers are drawn as one, and +N counts the others." * scene.is_merged
            + " Distances approximate the round trips of period 0." * (not scene.is_map)
        )
        body = tag("div", tag("label", tag("output", id="when"), slider), _holder("map"))
        return card("Load and main flows", body, note)

    def content(self) -> Html:
        options = (tag("option", life.content, value=number) for number, life in enumerate(self._lives))
        picker = tag("label", "content", tag("select", *options, id="content"))
        note = "The most requested contents come first."
        if len(self._lives) < self._contents:
            note += f" {len(self._lives):,} of {self._contents:,} are listed; --content NAME adds another."
        body = tag("div", picker, tag("p", id="about", class_="note"), _holder("life"))
        return card("Where a content lives", body, note)

    def data(self) -> dict[str, Any]:
        return {
            "starts": self._scene.starts.tolist(),
            "colours": [to_hex(colour) for colour in colormaps[SHARES](np.linspace(0, 1, len(_DIGITS)))],
            "scene": _scene_data(self._scene),
            "lives": [_life_data(life) for life in self._lives],
        }


def _holder(name: str) -> Html:
    return tag("div", tag("p", "This picture needs JavaScript."), id=name)


def _brief(values: Any) -> Any:
    """Seven digits are more than the page shows."""
    return np.vectorize(lambda value: float(f"{value:.7g}"), otypes=[float])(values).tolist()


def _scene_data(scene: Scene) -> dict[str, Any]:
    return {
        "isMap": scene.is_map,
        "landSide": scene.land_side,
        "names": [printable(name) for name in scene.names],
        **{name: _brief(getattr(scene, name)) for name in ("low", "high", "land", "points", "capacity")},
        "sent": _brief(scene.sent.T),
        "flows": scene.flows,
        "mostSent": scene.sent.max() or 1.0,
        "mostFlow": max((mb for flows in scene.flows for *_, mb in flows), default=0.0) or 1.0,
    }


def _life_data(life: Life) -> dict[str, Any]:
    twentieths = np.maximum(np.rint(life.held * (len(_DIGITS) - 1)), life.held > 0).astype(int)
    rows = "Each row is a region, named after its busiest server." if life.is_by_region else "Dark is held."
    size, requests = formatting.amount(life.size_mb), formatting.counted(life.requests, "request")
    return {
        "about": f"{size} MB, {requests}. {rows}",
        "rows": [printable(name) for name in life.rows],
        "isByRegion": life.is_by_region,
        "held": ["".join(row) for row in _DIGITS[twentieths]],
        "replicas": _brief(life.replicas),
    }
