"""Detecting a spreadsheet's row of totals."""

import re

import numpy as np

from popray.io.input_errors import warn
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.schema import Schema
from popray.io.text.names import quoted

_TOTAL = re.compile(
    r"\W*((grand |sub)?totals?|totale|totaal|sum|summe|gesamt|итого|合计|合計)\W*", re.IGNORECASE
)


def warn_of_totals_row(table: ParsedTable, schema: Schema) -> None:
    """Warn if the last row looks like totals, which would otherwise be read as one more server, say."""
    for name in (c.name for c in schema.columns if c.kind == "name" and c.name in table.headers):
        cells = table[name]
        if len(cells) < 2 or not _TOTAL.fullmatch(cells[-1].as_py() or ""):
            continue
        for values in (table[c.name] for c in schema.columns if c.is_numeric and c.name in table.headers):
            if values[-1] > 0 and np.isclose(values[-1], values[:-1][np.isfinite(values[:-1])].sum(), 1e-3):
                problem = f"{quoted(cells[-1])} looks like a row of totals, but is read like any other row."
                warn(str(table.source.error(len(cells) - 1, f"{problem} If it is one, remove it.")))
                return
