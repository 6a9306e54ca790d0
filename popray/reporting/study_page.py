"""The page of an experiment: its tables and its figures."""

from functools import partial

from popray.common import formatting
from popray.experiments.folder import folder_name, size_of
from popray.experiments.table_formats import format_cells
from popray.experiments.tables import SummaryTable
from popray.reporting.drawing import Drawing
from popray.reporting.figures import study as figures
from popray.reporting.markup import Html, card, columns, page, picture, section, table, tag
from popray.reporting.study import Study

_MAX_INSTANCES, _MAX_ROWS = 24, 2000  # shown on the page


class StudyPage:
    def __init__(self, study: Study) -> None:
        self._study, settings = study, len(study.settings)
        with_legend = (5.0, 3.3 + 0.2 * (settings // 3))
        self.drawings = {"spread": Drawing(partial(figures.spread, study), (5.0, 1.3 + 0.32 * settings))}
        if len(set(map(size_of, study.done))) > 1:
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
        study, index = self._study, self._study.index
        cards = {found.name: self._table(found) for found in study.tables if found.rows}
        leading: list[str] = [name for name in ("settings", "wilcoxon") if name in cards] or ["costs"]
        first = [cards.pop(name) for name in leading]
        overall = [
            picture("Spread over seeds", self.drawings["spread"], "A box has the middle half of the runs.")
        ]
        if "time-against-size" in self.drawings:
            overall.append(picture("Time against size", self.drawings["time-against-size"]))
        note = "A line is the mean over the seeds, and its band reaches from the best to the worst."
        note += " --figures DIR saves these for every instance." * (len(self._bands) > _MAX_INSTANCES)
        bands = [
            tag("figure", Html(d.inline()), class_="plot") for d in [*self._bands.values()][:_MAX_INSTANCES]
        ]
        sections = [
            section("Result", *first, columns(*overall)),
            section("Cost against time", tag("p", note, class_="note"), columns(*bands)),
            section("Each instance", *cards.values()),
        ]
        if failed := [row for row in study.rows if row["status"] == "failed"][:_MAX_ROWS]:
            headings = ("instance", "setting", "seed", "error")
            rows = [[str(row[name]) for name in headings] for row in failed]
            sections.append(section("Failed runs", table(headings, rows, len(headings))))
        sizes = (
            formatting.counted(len(study.instances), "instance"),
            formatting.counted(len(study.settings), "setting"),
        )
        subtitle = (
            f"{len(study.done):,} of {formatting.counted(len(index.runs), 'run')} done: {', '.join(sizes)}"
        )
        return page(f"The experiment {study.name}", subtitle, sections)

    @staticmethod
    def _table(found: SummaryTable) -> Html:
        formatted = format_cells(found._replace(rows=found.rows[:_MAX_ROWS]))
        more = len(found.rows) - _MAX_ROWS
        note = f"{more:,} more rows are in tables.md." * (more > 0)
        return card(formatted.title, table(formatted.headings, formatted.cells, formatted.name_columns), note)
