"""The page of a run: any shortage first, then its result, the network, its bottlenecks, and the search."""

import math
from functools import partial

from popray.cdn.checker.service import delay_quantiles
from popray.common import formatting
from popray.common.formatting import amount, compact, percent
from popray.reporting import loads, summary_rows
from popray.reporting.drawing import Drawing, size_for_rows
from popray.reporting.figures import plan
from popray.reporting.figures.network import network
from popray.reporting.interactive import InteractiveFigures
from popray.reporting.markup import Html, card, columns, page, picture, section, table, tag, tiles
from popray.reporting.rankings import worst_sites
from popray.reporting.run import Run
from popray.reporting.search_page import search_drawings, search_section
from popray.reporting.shortage_section import bottlenecks_card, shortage_section
from popray.solving.terms import BILL, DELAY, GROUPS, has_prices, total

_PERCENTILES = {"median": 0.5, "90th percentile": 0.9, "95th percentile": 0.95, "99th percentile": 0.99}


class RunPage:
    def __init__(self, run: Run, content: str | None = None) -> None:
        self._run, self._content = run, content
        self._searched = run.trace is not None and bool(run.summary.get("subproblems"))
        self._stores = stores = int((run.instance.servers.disk_mb > 0).sum())
        by_server = size_for_rows(stores if stores <= loads.MAX_NAMED else 0)
        self.drawings = {
            "costs": Drawing(partial(plan.costs, run), (5.0, 2.3)),
            "delays": Drawing(partial(plan.delays, run), (5.0, 2.6)),
            "network": Drawing(partial(network, run), (7.0, 3.8)),
            "content": Drawing(
                partial(plan.content, run, name=content), size_for_rows(min(stores, loads.MAX_NAMED) + 2)
            ),
            "disk-use": Drawing(partial(plan.disk_use, run), by_server),
            "bandwidth-use": Drawing(partial(plan.bandwidth_use, run), by_server),
        } | (search_drawings(run) if self._searched else {})
        if run.checked.shortage is not None:
            self.drawings["shortage"] = Drawing(partial(plan.shortage, run), (5.0, 2.8))

    def html(self) -> str:
        run, interactive = self._run, InteractiveFigures(self._run, self._content)
        sections = [
            self._result_section(),
            section("The network", interactive.network(), interactive.content()),
            self._capacity_section(),
        ]
        if run.checked.shortage is not None:
            sections.insert(0, shortage_section(run, run.checked.shortage, self.drawings["shortage"]))
        if self._searched:
            sections.append(search_section(run.summary, run.trace, self.drawings))
        subtitle = f"{summary_rows.size_of(run.instance)} of {run.instance.period_seconds:,g} s"
        return page(f"A plan for {run.name}", subtitle, sections, interactive.data())

    def _result_section(self) -> Html:
        run, service, terms = self._run, self._run.checked.service, self._run.checked.terms
        shares = list(_PERCENTILES.values())
        delays = delay_quantiles(run.instance, run.examined.deliveries, run.examined.delay_ms, shares)
        rows = [("mean delay", service["mean_delay_ms"]), *zip(_PERCENTILES, delays, strict=True)]
        figures = [
            ("cost", compact(run.checked.cost)),
            *((group, compact(total(terms, group))) for group in GROUPS if has_prices(terms)),
            ("over their delay limit", percent(service["late_share"])),
            ("fall behind", percent(service["backlog_share"])),
            ("never served", percent(service["unserved_share"])),
            (
                f"copied, in {formatting.counted(service['copies'], 'copy', 'copies')}",
                f"{compact(service['copied_gb'])} GB",
            ),
            ("delivered", f"{compact(service['delivered_gb'])} GB"),
        ]
        lru_note = (
            "Unlike this plan, LRU does not know future demand, so the saving over it is an upper limit."
        )
        if run.lru is None:
            lru_note = "LRU was not simulated here. `popray solve --method lru` does that."
        return section(
            "Result",
            tag("p", self._headline(), class_="lead"),
            tiles(figures),
            columns(
                tag(
                    "div",
                    picture("Cost", self.drawings["costs"]),
                    self._costs(),
                    tag("p", lru_note, class_="note"),
                ),
                tag(
                    "div",
                    picture("Delay", self.drawings["delays"]),
                    table([], [(label, f"{value:,.1f} ms") for label, value in rows]),
                ),
            ),
        )

    def _headline(self) -> str:
        run, cost = self._run, self._run.checked.cost
        comparisons = [
            f"{percent(abs(1 - cost / other))} {'less' if cost < other else 'more'} than {words}"
            for name, words in {"LRU caches": "LRU caching", "first plan": "the first plan"}.items()
            if (other := plan.cost_comparison(run).get(name, (0.0,))[0]) and abs(other - cost) > 1e-9 * other
        ]
        text = f"The plan is valid and costs {amount(cost)}"
        if comparisons:
            text += f": {', and '.join(comparisons)}"
        if run.summary.get("gap") is not None:
            text += f". It is at most {formatting.at_most(run.summary['gap'])} above optimal"
        if has_prices(terms := run.checked.terms):
            bill, delay = amount(total(terms, BILL)), amount(total(terms, DELAY))
            text += f". Of its cost, {bill} is the bill, and {delay} is the price put on delay"
        return f"{text}."

    def _costs(self) -> Html:
        """A row for each plan. With prices it is a column, as the terms would not fit side by side."""
        known, own = plan.cost_comparison(self._run), self._run.checked.terms
        costs = [
            _compact_lower_bound(cost) if name == plan.LOWER_BOUND else compact(cost)
            for name, (cost, _) in known.items()
        ]
        rows, plans = [["", *known], ["cost", *costs]], [terms for _, terms in known.values()]
        if not has_prices(own):
            rows += [[term, *(compact(terms[term]) if terms else "" for terms in plans)] for term in own]
            headings, *by_plan = zip(*rows, strict=True)
            return table(headings, by_plan)
        for group, members in GROUPS.items():
            rows.append([group, *(compact(total(terms, group)) if terms else "" for terms in plans)])
            rows += [
                [f"\N{EM SPACE}{term}", *(compact(terms[term]) if terms else "" for terms in plans)]
                for term in members
            ]
        return table(rows[0], rows[1:])

    def _capacity_section(self) -> Html:
        sites = [
            (
                site.name,
                f"{site.requests:,.0f}",
                "-" if site.mean_delay_ms is None else f"{site.mean_delay_ms:,.1f}",
                percent(site.late_share),
                percent(site.backlog_share),
            )
            for site in worst_sites(self._run)
        ]
        note = "Each row is the mean of servers that are about as full." * (self._stores > 2 * loads.BANDS)
        return section(
            "Capacity and service",
            columns(
                picture("Disk", self.drawings["disk-use"], note),
                picture("Bandwidth", self.drawings["bandwidth-use"], note),
                card(
                    "The worst-served sites",
                    table(["site", "requests", "mean delay (ms)", "over limit", "fall behind"], sites),
                    "By the share of requests that are over their limit or fall behind, then by delay.",
                ),
                *([bottlenecks_card(self._run)] if self._run.checked.shortage is None else []),
            ),
        )


def _compact_lower_bound(value: float) -> str:
    """Rounded down, so that it is still a lower bound as printed."""
    return formatting.at_least(value) if compact(value) == amount(value) else compact(math.floor(value))
