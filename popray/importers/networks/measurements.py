"""What a latency file holds, whatever its layout."""

from typing import NamedTuple

from popray.common.arrays import Floats, Longs


class Measurements(NamedTuple):
    layout: str  # in words
    names: list[str]
    source: Longs
    target: Longs
    value: Floats  # in the file's unit; NaN where there is none
    header: str = ""  # of the values, which may name their unit
