"""The parts of a run's page about missing bandwidth: the shortage, and where more would pay most."""

from collections.abc import Mapping
from typing import Any

from popray.common.formatting import amount, compact, percent
from popray.reporting import shortage_text
from popray.reporting.drawing import Drawing
from popray.reporting.markup import Html, card, columns, picture, section, table, tag
from popray.reporting.rankings import bottlenecks
from popray.reporting.run import Run
from popray.reporting.shortage_text import mbps


def shortage_section(run: Run, shortage: Mapping[str, Any], by_period: Drawing) -> Html:
    peak, is_reach = shortage["peak"], shortage_text.is_all_out_of_reach(shortage)
    at_peak = "" if is_reach else f": {shortage_text.demand_at_peak(shortage)}"
    sites = [
        (
            site["site"],
            amount(site["mean_mbps"]),
            amount(site["unserved_gb"]),
            percent(site["unserved_share"]),
        )
        for site in shortage["sites"]
    ]
    return section(
        "Shortage",
        tag("p", *_headline(run, shortage), class_="lead warning"),
        columns(
            picture(
                "When",
                by_period,
                f"The peak is in period {peak['period']}{at_peak}. "
                "Demand counts in the period in which it is due, even if it is served later.",
            ),
            card(
                "Where",
                table(["site", "short by (Mbps)", "never served (GB)", "of its demand"], sites),
                f"Sites with unserved demand: {shortage['site_count']:,}. "
                "A rate is the mean over the periods in which the plan is short.",
            ),
            *([] if is_reach else [bottlenecks_card(run)]),
        ),
    )


def bottlenecks_card(run: Run) -> Html:
    title, found, is_rough = "Where more bandwidth would pay most", bottlenecks(run), run._prices.is_rough
    if not found:
        return card(title, tag("p", _why_no_bottleneck(run)))
    rows = [
        (one.server, amount(one.bandwidth_mbps), f"{one.full_periods:,}", amount(one.saving_per_mbps))
        for one in found
    ]
    source = (
        "Rough estimates: routing this placement ran out of time, so some prices assume that any server may "
        "hold any content."
        if is_rough
        else "Estimated from the dual prices of an optimal or nearly optimal routing of this placement."
    )
    return card(
        title,
        table(["server", "has (Mbps)", "periods full", "saving for each Mbps"], rows),
        f"{source} A large increase saves less for each Mbps.",
    )


def _headline(run: Run, shortage: Mapping[str, Any]) -> list[str]:
    details = (
        f" The plan is short in {shortage_text.when(shortage)}, by {mbps(shortage['mean_mbps'])} on average "
        f"and {mbps(shortage['peak']['mbps'])} at the peak. It is short at {shortage_text.where(shortage)}."
    )
    if shortage.get("out_of_reach_gb"):
        reason = shortage_text.out_of_reach(shortage)
        details += f" {reason[0].upper()}{reason[1:]}: {shortage_text.REACH_REMEDY}."
    if not shortage_text.is_all_out_of_reach(shortage) and (found := bottlenecks(run)):
        details += (
            f" More bandwidth is worth most at {found[0].server}, "
            f"where each extra Mbps saves about {compact(found[0].saving_per_mbps, 100)}."
        )
    return [tag("strong", f"{shortage_text.how_much(run.checked.service, shortage)}."), details]


def _why_no_bottleneck(run: Run) -> str:
    if run._prices.is_rough:
        return "Not known: routing this placement ran out of time, and a rough estimate found no such server."
    nowhere = "Nowhere: with this placement, more bandwidth would save nothing."
    if run.checked.shortage is None:
        return nowhere
    return f"{nowhere} Demand is unserved for another reason: {shortage_text.OTHER_CAUSES}."
