"""Helpers that build HTML. Any string that is not `Html` is escaped."""

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

from popray.common.formatting import printable
from popray.common.version import __version__
from popray.io.folders.report_files import MARK
from popray.reporting.drawing import Drawing


class Html(str):
    pass


def tag(name: str, *children: str, **attributes: object) -> Html:
    """Attribute names are converted from Python: `class_` gives class, and `aria_label` gives aria-label."""
    attribute_text = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    inner = "".join(child if isinstance(child, Html) else html.escape(printable(child)) for child in children)
    return Html(f"<{name}{attribute_text}>" + ("" if name in ("input", "img") else f"{inner}</{name}>"))


def section(title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children)


def columns(*children: str) -> Html:
    return tag("div", *children, class_="columns")


def card(title: str, body: str, note: str = "") -> Html:
    return tag("figure", tag("h3", title), body, *[tag("figcaption", note)] * bool(note))


def picture(title: str, drawing: Drawing, note: str = "") -> Html:
    return card(title, tag("div", Html(drawing.inline()), role="img", aria_label=title, class_="plot"), note)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> Html:
    """The first `names` columns hold names, and the rest numbers."""

    def line(kind: str, cells: Sequence[str]) -> Html:
        return tag(
            "tr", *(tag(kind, c, class_="name") if n < names else tag(kind, c) for n, c in enumerate(cells))
        )

    head = [tag("thead", line("th", headings))] if headings else []
    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", *head, body), class_="scroll")


def tiles(figures: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(tag("div", tag("dt", label), tag("dd", value)) for label, value in figures))


def page(title: str, subtitle: str, sections: Iterable[Html], data: dict[str, Any] | None = None) -> str:
    """A complete page. Its content security policy forbids every request, and every script but its own."""
    css, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    scripts = ""
    if data is not None:
        stored = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
        scripts = f'<script type="application/json" id="data">{stored}</script><script>{script}</script>'
    footer = tag("footer", f"popray {__version__}")
    body = tag("main", tag("header", tag("h1", title), tag("p", subtitle)), *sections, footer)
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="generator" content="{MARK}">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"{tag('title', title)}<style>{css}</style></head><body>{body}{scripts}</body></html>\n"
    )
