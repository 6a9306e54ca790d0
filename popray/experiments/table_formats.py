"""Summary tables as plain text, Markdown or LaTeX. Names are escaped, so that they cannot act as markup."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from popray.common.formatting import aligned_table, amount, printable
from popray.errors import InputError
from popray.experiments.tables import SummaryTable

TITLES = {
    "costs": "Cost over the seeds",
    "marks": "Mean cost at time marks",
    "settings": "Settings over all instances",
    "wilcoxon": "Wilcoxon signed-rank test, paired by instance and seed",
}


def _p_value(value: float) -> str:
    return f"{value:.2g}" if value < 0.001 else f"{value:.3f}"


_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    **{name: (name, str) for name in ("instance", "setting", "first", "second")},
    **{
        name: (name.replace("_", " "), "{:,}".format)
        for name in ("runs", "pairs", "first_cheaper", "second_cheaper")
    },
    **{name: (name, amount) for name in ("mean", "best", "worst")},
    "deviation": ("std dev", amount),
    "gain": ("gain on start", "{:.3%}".format),
    "seconds": ("seconds", "{:,.2f}".format),
    **{f"subproblems_per_{part}": (f"subproblems/{part}", "{:,.2f}".format) for part in ("server", "part")},
    "gap": ("over the best known", "{:.3%}".format),
    "over_best": ("over the best", "{:.3%}".format),
    "median_difference": ("second over first", "{:+.3%}".format),
    "p": ("p", _p_value),
    "p_holm": ("p, Holm", _p_value),
}
_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`'"},  # special after \\, or in ligatures
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}


class FormattedTable(NamedTuple):
    title: str
    headings: list[str]
    cells: list[list[str]]
    name_columns: int  # this many leading columns hold names; the rest hold numbers


def format_cells(table: SummaryTable) -> FormattedTable:
    """The table must have rows."""
    columns = {key: _COLUMNS.get(key, (f"{key} s", amount)) for key in table.rows[0]}
    cells = [
        ["-" if row[key] is None else printable(show(row[key])) for key, (_, show) in columns.items()]
        for row in table.rows
    ]
    names = sum(show is str for _, show in columns.values())
    return FormattedTable(TITLES[table.name], [heading for heading, _ in columns.values()], cells, names)


def format_tables(tables: Sequence[SummaryTable], style: str) -> str:
    styles = {"text": _text, "markdown": _markdown, "latex": _latex}
    if style not in styles:
        raise InputError(f"style is {style!r}. Make it {' or '.join(map(repr, styles))}.")
    return "\n".join("\n".join(styles[style](format_cells(table))) + "\n" for table in tables if table.rows)


def _text(table: FormattedTable) -> list[str]:
    return [table.title, *aligned_table([table.headings, *table.cells], table.name_columns)]


def _markdown(table: FormattedTable) -> list[str]:
    def escaped(name: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$!:@#]", r"\\\g<0>", name)

    rule = ["---" if position < table.name_columns else "--:" for position in range(len(table.headings))]
    rows = [[*map(escaped, row[: table.name_columns]), *row[table.name_columns :]] for row in table.cells]
    return [f"### {table.title}", "", *(f"| {' | '.join(row)} |" for row in (table.headings, rule, *rows))]


def _latex(table: FormattedTable) -> list[str]:
    def line(row: Sequence[str]) -> str:
        cells = ("".join(_LATEX_ESCAPES.get(character, character) for character in cell) for cell in row)
        return re.sub("-(?=-)", "-{}", " & ".join(cells)) + r" \\"

    return [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{table.title}}}",
        rf"\begin{{tabular}}{{{'l' * table.name_columns}{'r' * (len(table.headings) - table.name_columns)}}}",
        r"\hline",
        line(table.headings),
        r"\hline",
        *map(line, table.cells),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
