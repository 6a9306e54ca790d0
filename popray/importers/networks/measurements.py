"""The measurements in a latency file, independent of its layout."""

from typing import NamedTuple

from popray.common.arrays import Floats, Longs


class Measurements(NamedTuple):
    layout: str  # for the summary, such as "a labelled 3 × 3 matrix"
    names: list[str]
    source: Longs
    target: Longs
    value: Floats  # in the file's unit; NaN where there is none
    unit: str | None  # if the file states one
    possible_unit: str | None = None  # a word in the file that may be the unit, or may mean something else
