"""Recognising the rows of totals, subtotals and averages that reports and spreadsheets add."""

import numpy as np
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.schema import Schema
from popray.io.text.names import TOTAL_LABEL, quoted
from popray.io.text.numbers import as_flags

_MOST_LABELS = 1000  # rows whose arithmetic is checked


def reject_totals(table: ParsedTable, schema: Schema, is_external: bool) -> None:
    """Such a row would be one more server, say. Its label and its figures must both suggest that it is one.

    In a table that popray cannot have written, the last row needs only the label.
    """
    present = [column for column in schema.columns if column.name in table.headers]
    figures = [table[column.name] for column in present if column.kind == "number"]
    keys = present if is_external else [column for column in present if column is schema.columns[0]]
    for names in (table[column.name] for column in keys if column.kind == "name"):
        distinct = pc.unique(names)
        labels = distinct.filter(pc.match_substring_regex(distinct, TOTAL_LABEL))
        is_label = as_flags(pc.is_in(names, labels))
        for row in np.flatnonzero(is_label)[-_MOST_LABELS:].tolist():
            section = slice(np.flatnonzero(is_label[:row]).max(initial=-1) + 1, row)
            found = [
                _sums_up(values[row], values[rows])
                for values in figures
                for rows in (section, ~is_label)
                if values[row] > 0
            ]
            if any(found) or (is_external and 0 < row == len(names) - 1 and is_label.sum() == 1):
                problem = f"{quoted(names[row])} is a row of totals or averages. Remove it, or rename it."
                table.source.reject_rows(np.arange(len(names)) == row, lambda _, text=problem: text)  # type: ignore[misc]


def _sums_up(value: float, others: Floats) -> bool:
    others = others[np.isfinite(others)]
    if len(others) == 0:
        return False
    rounding = 0.5 if value.is_integer() and value > 20 else 0.0
    return bool(np.isclose(value, [others.sum(), others.mean(), np.median(others)], 2e-3, rounding).any())
