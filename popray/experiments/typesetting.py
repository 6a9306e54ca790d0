"""Summary tables as plain text, Markdown or LaTeX. In each, a name stays text."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from popray.common.formatting import amount, printable
from popray.errors import InputError
from popray.experiments.tables import Table

TITLES = {
    "costs": "Cost over the seeds",
    "marks": "Mean cost at time marks",
    "settings": "Settings over all instances",
    "wilcoxon": "Wilcoxon signed-rank test, paired by instance and seed",
}


def _chance(value: float) -> str:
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
    "subproblems_per_server": ("subproblems/server", "{:,.2f}".format),
    "over_best": ("over the best", "{:.3%}".format),
    "median_difference": ("second over first", "{:+.3%}".format),
    "p": ("p", _chance),
    "p_holm": ("p, Holm", _chance),
}
_IN_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`'"},  # each means more after \\ or another
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}


class Grid(NamedTuple):
    title: str
    headings: list[str]
    cells: list[list[str]]
    names: int  # the first so many columns hold names, and the rest numbers


def grid_of(table: Table) -> Grid:
    """The table must have rows."""
    columns = {key: _COLUMNS.get(key, (f"{key} s", amount)) for key in table.rows[0]}
    cells = [
        ["-" if row[key] is None else printable(show(row[key])) for key, (_, show) in columns.items()]
        for row in table.rows
    ]
    names = sum(show is str for _, show in columns.values())
    return Grid(TITLES[table.name], [heading for heading, _ in columns.values()], cells, names)


def typeset(tables: Sequence[Table], style: str) -> str:
    styles = {"text": _text, "markdown": _markdown, "latex": _latex}
    if style not in styles:
        raise InputError(f"style is {style!r}. Make it {' or '.join(map(repr, styles))}.")
    return "\n".join("\n".join(styles[style](grid_of(table))) + "\n" for table in tables if table.rows)


def _text(grid: Grid) -> list[str]:
    rows = [grid.headings, *grid.cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if place < grid.names else str.rjust for place in range(len(widths))]
    lines = (
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    )
    return [grid.title, *lines]


def _markdown(grid: Grid) -> list[str]:
    def escaped(name: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$!:@#]", r"\\\g<0>", name)

    rule = ["---" if place < grid.names else "--:" for place in range(len(grid.headings))]
    rows = [[*map(escaped, row[: grid.names]), *row[grid.names :]] for row in grid.cells]
    return [f"### {grid.title}", "", *(f"| {' | '.join(row)} |" for row in (grid.headings, rule, *rows))]


def _latex(grid: Grid) -> list[str]:
    def line(row: Sequence[str]) -> str:
        cells = ("".join(_IN_LATEX.get(character, character) for character in cell) for cell in row)
        return re.sub("-(?=-)", "-{}", " & ".join(cells)) + r" \\"

    return [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{grid.title}}}",
        rf"\begin{{tabular}}{{{'l' * grid.names}{'r' * (len(grid.headings) - grid.names)}}}",
        r"\hline",
        line(grid.headings),
        r"\hline",
        *map(line, grid.cells),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
