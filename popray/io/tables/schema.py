"""Table schemas: the columns, with their kinds, ranges and defaults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from popray.io.limits import MAX_ROWS

MAX_INT32 = 2**31 - 1


@dataclass(frozen=True)
class Range:
    """The numbers that a column or a setting allows. NaN is in no range."""

    low: float = 0.0
    high: float = math.inf
    above_low: bool = False  # `low` itself is excluded
    infinite: bool = False  # infinity is allowed
    whole: bool = False

    def __str__(self) -> str:
        if math.isfinite(self.high):
            return f"from {self.low:,.0f} to {self.high:,.0f}"
        if math.isinf(self.low):
            return "that is finite"
        bound = f"above {self.low:g}" if self.above_low else f"of at least {self.low:g}"
        return bound if self.infinite else f"{bound}, and finite"


POSITIVE = Range(above_low=True)


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["name", "text", "number", "period", "flag"]  # optional text defaults to ""
    required: bool = True
    default: float = math.nan  # if optional; an optional name defaults to its row number
    allowed: Range = Range()
    aliases: tuple[str, ...] = ()  # other accepted headers, in order of preference
    unknown: Sequence[str] = ()  # words such as NA, in lower case, that are empty cells

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "period")


@dataclass(frozen=True)
class Schema:
    name: str
    columns: tuple[Column, ...]
    max_rows: int = MAX_ROWS

    @property
    def required(self) -> list[str]:
        return [column.name for column in self.columns if column.required]

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]
