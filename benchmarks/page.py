"""Figures as Markdown, and writing them between the marks in the README and the docs."""

import math
import re
import statistics
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path


def write_blocks(folder: Path, blocks: Mapping[str, str]) -> None:
    """Each block replaces what is between `<!-- NAME: begin -->` and `<!-- NAME: end -->`, on any page."""
    for name, body in blocks.items():
        if found := _find_block(folder, name):
            page, marked = found
            before, after = marked.string[: marked.start(1)], marked.string[marked.end(1) :]
            page.write_text(f"{before}\n\n{body}\n\n{after}", encoding="utf-8")
        else:
            print(f"No page in {folder} has the mark <!-- {name}: begin -->, for:\n{body}", file=sys.stderr)


def read_block(folder: Path, name: str) -> str:
    """Empty if no page has it."""
    found = _find_block(folder, name)
    return found[1][1] if found else ""


def _find_block(folder: Path, name: str) -> tuple[Path, re.Match[str]] | None:
    between_marks = re.compile(f"<!-- {name}: begin -->(.*?)<!-- {name}: end -->", re.DOTALL)
    for page in [*folder.glob("README.md"), *sorted(folder.glob("docs/*.md"))]:
        if marked := between_marks.search(page.read_text(encoding="utf-8")):
            return page, marked
    return None


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column names the row, and the others hold figures."""
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(map(table_row, lines))


def table_row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def percent(share: float) -> str:
    rounded = round(share, 5) + 0.0  # adding zero turns −0 into 0
    return (
        f"{rounded:.3%}"
        if abs(rounded) < 0.001
        else f"{rounded:.2%}"
        if abs(rounded) < 0.1
        else f"{rounded:,.0%}"
    )


def seconds(value: float) -> str:
    return "–" if value == math.inf else f"{value:,.1f}"


def median_and_worst(values: Iterable[float], show: Callable[[float], str] = percent) -> str:
    """The highest is the worst."""
    ordered = sorted(values)
    median = statistics.median(ordered)
    return show(median) if median == math.inf else f"{show(median)} ({show(ordered[-1])})"


def verdict(is_met: bool) -> str:
    return "met" if is_met else "**missed**"
