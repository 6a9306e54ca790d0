"""Numbers, durations and names as they are shown to people."""

import math
import unicodedata
from collections.abc import Sequence
from decimal import ROUND_FLOOR, Context


def amount(value: float) -> str:
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.4g}"


def compact(value: float, whole_from: float = 1e5) -> str:
    """Without decimals from that value up, for a tile or a column that has little room."""
    return f"{value:,.0f}" if whole_from <= value < 1e15 else amount(value)


def at_least(value: float) -> str:
    """Rounded down, so that a lower bound is still one as printed."""
    if 1 <= value < 1e15:
        return amount(math.floor(100 * value) / 100)
    return amount(float(Context(prec=4, rounding=ROUND_FLOOR).create_decimal(value)))


def at_most(share: float) -> str:
    """A share as a percentage, rounded up so that an upper bound is still one as printed."""
    digits = 1 if share >= 0.01 else 2
    return f"{math.ceil(share * 10 ** (digits + 2)) / 10**digits:,.{digits}f}%"


def printable(text: str) -> str:
    """The text with its control characters escaped, so that a name cannot act on a terminal."""
    if text.isprintable():
        return text
    unsafe = ("Cc", "Cf", "Cs", "Cn", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in unsafe else c for c in text)


def percent(share: float) -> str:
    # A small share, such as a few late requests among millions, must not print as 0.00%.
    return "under 0.01%" if 0 < share < 0.00005 else f"{share:.2%}"


def saving(before: float, after: float) -> str:
    # The search and the checker sum in different orders; that rounding difference is not a saving.
    return percent(1 - after / before if before - after > 1e-9 * before else 0.0)


def counted(number: float, noun: str, plural: str | None = None) -> str:
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60:,} h {minutes % 60} min"


def aligned_table(rows: Sequence[Sequence[str]], names: int = 1) -> list[str]:
    """The first `names` columns are aligned on the left, and the others on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([*map(str.ljust, row[:names], widths), *map(str.rjust, row[names:], widths[names:])])
        for row in rows
    ]
