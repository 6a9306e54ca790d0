"""Showing names in messages, and escaping those that a spreadsheet would run as formulas."""

import difflib
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

# How reports and spreadsheets label a row that sums up others: `Grand Total`, `Total (3 sites)`, `EU subtotal`.
TOTAL_LABEL = (
    r"(?i)^[^\pL\d/]*(?:(?:[^/]* )?(?:sub[- ]?)?total(?:s|e|es)?(?: for [^/]*| (?-i:[A-Z]{2,4}))?|subtotal [^/]*"
    r"|totaal|(?-i:[Ss]um)|(?:zwischen|gesamt)?summe|somme|gesamt(?:ergebnis)?|итого|合计|合計"
    r"|average|(?-i:[Aa]vg)|mean|median|mittelwert|moyenne|promedio)(?: ?\(.*\))?[^\pL\d/]*$"
)

_FORMULA = r"'*[=+\-@\t\r]"
_MAX_NAMES_SEARCHED = 500_000
_MAX_NAMES_COMPARED = 500
_MAX_CHARS_COMPARED = 120
_MAX_CHARS_SHOWN = 80
_MAX_NAMES_LISTED = 5


def escape_formulas(names: pa.Array) -> pa.Array:
    """Put an apostrophe before a name such as `=A1`, so that a spreadsheet shows it as text."""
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
    if isinstance(names, pa.Array):
        names = _shortlist(wrong.strip().lower(), names[:_MAX_NAMES_SEARCHED].drop_null())
    by_casefold = {name.casefold()[-_MAX_CHARS_COMPARED:]: name for name in names}
    close = difflib.get_close_matches(wrong.strip().casefold()[-_MAX_CHARS_COMPARED:], by_casefold, n=1)
    return f" (did you mean {quoted(by_casefold[close[0]])}?)" if close else ""


def _shortlist(wrong: str, names: pa.Array) -> list[str]:
    """The names that share the longest prefix or suffix with `wrong`.

    difflib is too slow for a long list, and a typo usually leaves one end of a name intact.
    """
    found = []
    for has_affix, step in ((pc.starts_with, 1), (pc.ends_with, -1)):
        candidates, lowered, length = names, pc.utf8_lower(names), 0
        while len(candidates) > _MAX_NAMES_COMPARED and length < min(len(wrong), _MAX_CHARS_COMPARED):
            length += 1
            matching = has_affix(lowered, wrong[::step][:length][::step])
            if not (count := matching.true_count):
                break
            if count < len(candidates):
                candidates, lowered = candidates.filter(matching), lowered.filter(matching)
        found += candidates[:_MAX_NAMES_COMPARED].to_pylist()
    return found


def quoted_list(names: Sequence[str]) -> str:
    return short_list(names, quoted)


def short_list(items: Sequence[Any], show: Callable[[Any], str] = str) -> str:
    """Join the first few items, as in `a, b, c, d, e and 7 more`."""
    more = f" and {len(items) - _MAX_NAMES_LISTED:,} more" if len(items) > _MAX_NAMES_LISTED else ""
    return ", ".join(map(show, items[:_MAX_NAMES_LISTED])) + more
