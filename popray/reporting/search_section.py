"""The section of a page that describes the search."""

from collections import Counter
from functools import partial
from typing import Any

import pyarrow as pa

from popray.common import formatting
from popray.reporting import summary_rows
from popray.reporting.drawing import Drawing
from popray.reporting.figures import search
from popray.reporting.markup import Html, card, columns, picture, section, table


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
    note += (
        " The trace keeps an even sample of the subproblems, and the outcomes count only those." * is_thinned
    )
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
