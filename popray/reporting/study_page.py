"""The page of an experiment: its tables and its figures."""

from functools import partial

from popray.common import formatting
from popray.experiments.folder import folder_name
from popray.experiments.tables import Table
from popray.experiments.typesetting import grid_of
from popray.reporting.drawing import Drawing
from popray.reporting.figures import study as figures
from popray.reporting.markup import Html, card, columns, page, picture, section, table, tag
from popray.reporting.study import Study

_MOST_INSTANCES, _MOST_ROWS = 24, 2000  # on the page


class StudyPage:
    def __init__(self, study: Study) -> None:
        self._study, settings = study, len(study.settings)
        with_legend = (5.0, 3.3 + 0.2 * (settings // 3))
        self.drawings = {"spread": Drawing(partial(figures.spread, study), (5.0, 1.3 + 0.32 * settings))}
        if len({row["servers"] for row in study.done}) > 1:
            self.drawings["time-against-size"] = Drawing(
                partial(figures.time_against_size, study), with_legend
            )
        self._bands = {
            f"cost-bands-{folder_name(name)}": Drawing(
                partial(figures.cost_bands, study, instance=name), with_legend
            )
            for name in study.instances
        }
        self.drawings |= self._bands

    def html(self) -> str:
        study, ledger = self._study, self._study.ledger
        grids = {found.name: self._table(found) for found in study.tables if found.rows}
        first = [grids.pop(name) for name in ("settings", "wilcoxon") if name in grids] or [
            grids.pop("costs")
        ]
        overall = [
            picture("Spread over seeds", self.drawings["spread"], "A box has the middle half of the runs.")
        ]
        if "time-against-size" in self.drawings:
            overall.append(picture("Time against size", self.drawings["time-against-size"]))
        note = "A line is the mean over the seeds, and its band reaches from the best to the worst."
        note += " --figures DIR saves these for every instance." * (len(self._bands) > _MOST_INSTANCES)
        bands = [
            tag("figure", Html(d.inline()), class_="plot") for d in [*self._bands.values()][:_MOST_INSTANCES]
        ]
        sections = [
            section("The answer", *first, columns(*overall)),
            section("Cost against time", tag("p", note, class_="note"), columns(*bands)),
            section("Each instance", *grids.values()),
        ]
        if failed := [row for row in study.rows if row["status"] == "failed"][:_MOST_ROWS]:
            headings = ("instance", "setting", "seed", "error")
            rows = [[str(row[name]) for name in headings] for row in failed]
            sections.append(section("Failed runs", table(headings, rows, len(headings))))
        sizes = (
            formatting.counted(len(study.instances), "instance"),
            formatting.counted(len(study.settings), "setting"),
        )
        subtitle = (
            f"{len(study.done):,} of {formatting.counted(len(ledger.runs), 'run')} done: {', '.join(sizes)}"
        )
        return page(f"The experiment {study.name}", subtitle, sections)

    @staticmethod
    def _table(found: Table) -> Html:
        grid, more = grid_of(found._replace(rows=found.rows[:_MOST_ROWS])), len(found.rows) - _MOST_ROWS
        note = f"{more:,} more rows are in tables.md." * (more > 0)
        return card(grid.title, table(grid.headings, grid.cells, grid.names), note)
