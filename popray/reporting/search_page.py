"""The page of a run on a problem other than a CDN, and the section on the search that all runs share."""

import base64
import json
from collections import Counter
from functools import partial
from typing import Any

import pyarrow as pa

from popray.common import formatting
from popray.reporting import summary_rows
from popray.reporting.drawing import Drawing
from popray.reporting.figures import search
from popray.reporting.figures.medians import medians
from popray.reporting.markup import Html, card, columns, page, picture, section, table, tag, tiles
from popray.solving.result import gap_to


class SearchPage:
    def __init__(
        self,
        summary: dict[str, Any],
        trace: pa.Table,
        solution_png: bytes | None,
        places: dict[str, Any] | None = None,
    ) -> None:
        self.summary, self.trace, self._solution_png = summary, trace, solution_png
        self.drawings = search_drawings(self)
        if places:
            self.drawings["medians"] = Drawing(partial(medians, places, summary["medians"]), (6.0, 4.8))
        self._gap = gap_to(summary.get("best_known"), summary["cost"])
        if self._gap is not None:
            self.drawings["gap-over-time"] = Drawing(partial(search.gap_over_time, self), (5.0, 2.8))

    def html(self) -> str:
        summary, cards = self.summary, []
        cost, start = summary["cost"], summary["start_cost"]
        amounts = {"cost": cost, "first solution": start, "gain": start - cost}
        figures = {name: formatting.amount(value) for name, value in amounts.items()}
        if self._gap is not None:
            figures |= {"best known": formatting.amount(summary["best_known"]), "gap": f"{self._gap:+.3%}"}
            cards.append(picture("The gap to the best known", self.drawings["gap-over-time"]))
        if parameters := summary.get("parameters"):
            rows = [(name, json.dumps(value, ensure_ascii=False)) for name, value in parameters.items()]
            cards.append(card("Parameters", table([], rows)))
        if "medians" in self.drawings:
            cards.insert(0, picture("The medians and their clients", self.drawings["medians"]))
        if self._solution_png is not None:
            source = f"data:image/png;base64,{base64.b64encode(self._solution_png).decode()}"
            image = tag("img", src=source, alt="The solution", style="width:100%")
            cards.insert(0, card("The solution", image))
        notes = (tag("p", note, class_="note") for note in summary.get("notes", ()))
        result = section("Result", tiles(figures.items()), *notes, columns(*cards))
        search_part = search_section(summary, self.trace, self.drawings)
        return page(f"A run on {summary['problem']}", summary.get("instance") or "", [result, search_part])


def search_drawings(run: Any) -> dict[str, Drawing]:
    return {
        figure.__name__.replace("_", "-"): Drawing(partial(figure, run), (5.0, 2.8))
        for figure in (search.cost_over_time, search.workers, search.queue_size)
    }


def search_section(summary: dict[str, Any], trace: pa.Table, drawings: dict[str, Drawing]) -> Html:
    events = Counter(trace["event"].to_pylist())
    rows = [
        ("time", f"{summary['seconds']:,.1f} s"),
        ("subproblems", f"{summary['subproblems']:,}"),
        *((f"  {label}", f"{events[event]:,}") for event, (label, _) in search.OUTCOMES.items()),
    ]
    if usage := summary.get("usage"):
        rows += [
            (f"{who} busy", formatting.percent(usage[f"{who}_busy_share"])) for who in ("worker", "driver")
        ]
    is_thinned = events["gain"] + events["none"] + events["conflict"] < summary["subproblems"]
    note = f"Why it stopped: {summary_rows.STOP_REASONS.get(summary['stop'], summary['stop'])}."
    if is_thinned:
        note += " The trace keeps an even sample of the subproblems, and the outcomes count only those."
    conflict = "A conflict is a gain that was no longer valid when the driver merged it."
    return section(
        "The search",
        columns(
            picture("Cost against time", drawings["cost-over-time"]),
            card("In figures", table([], rows), note),
            picture("Workers", drawings["workers"], conflict),
            picture(
                "The queue O", drawings["queue-size"], "O holds the parts that may still lead to a gain."
            ),
        ),
    )
