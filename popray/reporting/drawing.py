"""Renders a figure as a file, or as inline SVG for the page."""

import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from popray.io.folders.report_files import MARK
from popray.reporting.figures.style import SIZE

_RC_PARAMS = {"font.size": 9.5, "svg.fonttype": "none", "svg.hashsalt": "popray", "pdf.fonttype": 42}
_METADATA = {"svg": {"Creator": MARK, "Date": None}, "pdf": {"Creator": MARK}, "png": {"Software": MARK}}


class Drawing(NamedTuple):
    draw: Callable[[Any], object]  # called with the axes
    size: tuple[float, float] = SIZE
    panels: int = 1  # side by side; with several, `draw` gets an array of axes

    def rendered(self, format: str, metadata: dict[str, Any] | None = None) -> bytes:
        file = io.BytesIO()
        with matplotlib.style.context(["default", _RC_PARAMS]), warnings.catch_warnings():
            if format == "svg":  # its text is drawn by the viewer, which has more fonts
                warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(self.size, layout="constrained")
            self.draw(figure.subplots(1, self.panels))
            figure.savefig(file, format=format, dpi=200, metadata=metadata or _METADATA[format])
        return file.getvalue()

    def inline(self) -> str:
        svg = self.rendered("svg", dict.fromkeys(("Creator", "Date", "Format", "Type"))).decode()
        return svg[svg.index("<svg") :]


def size_for_rows(rows: int) -> tuple[float, float]:
    """The size of a figure with `rows` labelled rows."""
    return SIZE[0], max(SIZE[1], 0.7 + 0.125 * rows)
