"""Showing names in messages, and escaping those that a spreadsheet would run as formulas."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

# How reports label a row that sums up others: `Grand Total`, `Total (3 sites)`, `EU subtotal`.
TOTAL_LABEL = (
    r"(?i)^[^\pL\d/]*(?:(?:[^/]* )?(?:sub[- ]?)?total(?:s|e|es)?(?: for [^/]*| (?-i:[A-Z]{2,4}))?"
    r"|subtotal [^/]*|totaal|(?-i:[Ss]um)|(?:zwischen|gesamt)?summe|somme|gesamt(?:ergebnis)?|итого|合计|合計"
    r"|average|(?-i:[Aa]vg)|mean|median|mittelwert|moyenne|promedio)(?: ?\(.*\))?[^\pL\d/]*$"
)

_FORMULA = r"'*[=+\-@\t\r]"
_MAX_NAMES_SEARCHED = 500_000
_MAX_CHARS_COMPARED = 120
_MAX_CHARS_SHOWN = 80
_MAX_NAMES_LISTED = 5


def escape_formulas(names: pa.Array) -> pa.Array:
    """Put an apostrophe before a name such as `=A1`, so that a spreadsheet shows it as text."""
    if not any(pc.any(pc.starts_with(names, mark)).as_py() for mark in "'=+-@\t\r"):
        return names  # much faster than the regex
    return pc.replace_substring_regex(names, f"^({_FORMULA})", r"'\1", max_replacements=1)


def unescape_formulas(names: pa.Array) -> pa.Array:
    if not pc.any(pc.starts_with(names, "'")).as_py():  # much faster than the regex
        return names
    return pc.replace_substring_regex(names, f"^'({_FORMULA})", r"\1", max_replacements=1)


def quoted(value: object) -> str:
    """Format a value for a message: in quotes, on one line, and truncated if long."""
    text = str(value)
    if len(text) > _MAX_CHARS_SHOWN:
        text = text[:_MAX_CHARS_SHOWN] + "…"
    return json.dumps(text, ensure_ascii=False)


def suggestion(wrong: str, names: Iterable[str] | pa.Array) -> str:
    """A hint such as ` (did you mean "lisbon"?)`, or "" if no name is close."""
    listed = names[:_MAX_NAMES_SEARCHED].to_pylist() if isinstance(names, pa.Array) else list(names)
    return f" (did you mean {quoted(close)}?)" if (close := closest(wrong, listed, 0.6)) else ""


def closest(wrong: str, names: Iterable[str], least: float) -> str | None:
    """The name that is most like `wrong`, if they have at least that share of their letters in common."""
    from rapidfuzz import fuzz, process

    found = process.extractOne(
        wrong, list(names), scorer=fuzz.ratio, processor=_plain, score_cutoff=100 * least
    )
    return found[0] if found else None


def quoted_list(names: Sequence[str]) -> str:
    return short_list(names, quoted)


def short_list(items: Sequence[Any], show: Callable[[Any], str] = str) -> str:
    """Join the first few items, as in `a, b, c, d, e and 7 more`."""
    more = f" and {len(items) - _MAX_NAMES_LISTED:,} more" if len(items) > _MAX_NAMES_LISTED else ""
    return ", ".join(map(show, items[:_MAX_NAMES_LISTED])) + more


def _plain(name: str) -> str:
    return name.strip().casefold()[-_MAX_CHARS_COMPARED:]
