"""The unit at the end of a header, as in `Disk (GB)`, `size_kib`, `Bandwidth (MB/s)` or `delayUs`."""

import re
from typing import NamedTuple

TIME_UNITS = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), "us"),
}
MS_PER_UNIT = {"ms": 1.0, "s": 1000.0, "us": 0.001}

_UNIT = re.compile(
    r"(?:(?<=[\W_])|^|(?<=[a-z])(?=[A-Z]))(?i:(?:in[\W_])?(?:"
    r"(?:(?P<prefix>[kmgt])(?P<binary>i)?(?:ilo|ega|iga|era)?)?(?P<base>b|bytes?|bits?)"
    rf"(?P<rate>ps|(?:[/_]|[\W_]per[\W_])s(?:ec|econd)?)?|(?P<time>{'|'.join(TIME_UNITS)})))[\W_]*$"
)


class Unit(NamedTuple):
    stem: str  # the header without it
    quantity: str  # size, rate or time
    factor: float  # to bytes, bits a second or ms


def unit_of(header: str) -> Unit | None:
    """A lone b is a byte in a size. In a rate it is a bit, but for the capital in MBps or MB/s."""
    if not (found := _UNIT.search(header)):
        return None
    stem, base, rate = header[: found.start()], found["base"], found["rate"]
    if found["time"]:
        return Unit(stem, "time", MS_PER_UNIT[TIME_UNITS[found["time"].lower()]])
    factor = (1024.0 if found["binary"] else 1000.0) ** " kmgt".index((found["prefix"] or " ").lower())
    if not rate:
        return Unit(stem, "size", factor / 8 if "bit" in base.lower() else factor)
    is_bytes = "byte" in base.lower() or (base == "B" and rate != "PS")
    return Unit(stem, "rate", 8 * factor if is_bytes else factor)


def conversion(header: str, column: str) -> float:
    """What turns a value under this header into the column's unit."""
    given, wanted = unit_of(header), unit_of(column)
    return given.factor / wanted.factor if given and wanted and given.quantity == wanted.quantity else 1.0
