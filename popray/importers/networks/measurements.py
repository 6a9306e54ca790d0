"""The measurements in a latency file, independent of its layout."""

from typing import NamedTuple

from popray.common.arrays import Floats, Longs


class Measurements(NamedTuple):
    layout: str  # for the summary, such as "a labelled 3 × 3 matrix"
    names: list[str]
    source: Longs
    target: Longs
    value: Floats  # in the file's unit; NaN where there is none
    header: str = ""  # the values' header, which may state their unit
