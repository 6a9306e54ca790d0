"""The page of a run on a problem other than a CDN: its cost, and its search."""

from typing import Any

import pyarrow as pa

from popray.common import formatting
from popray.reporting.markup import page, section, tiles
from popray.reporting.search_section import search_drawings, search_section


class SearchPage:
    def __init__(self, summary: dict[str, Any], trace: pa.Table) -> None:
        self.summary, self.trace = summary, trace
        self.drawings = search_drawings(self)

    def html(self) -> str:
        cost, start = self.summary["cost"], self.summary["start_cost"]
        figures = {"cost": cost, "first solution": start, "gain": start - cost}
        result = section("Result", tiles((name, formatting.amount(value)) for name, value in figures.items()))
        search = search_section(self.summary, self.trace, self.drawings)
        return page(f"A run on {self.summary['problem']}", "", [result, search])
