"""Names: how they are shown in messages, and the apostrophe that keeps a spreadsheet from running one."""

import difflib
import json
from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = r"'*[=+\-@\t\r]"
_MOST_NAMES_SEARCHED = 500_000
_MOST_NAMES_COMPARED = 500
_LONGEST_COMPARED = 120
_LONGEST_SHOWN = 80


def guard(names: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(names, f"^({_FORMULA})", r"'\1", max_replacements=1)


def unguard(names: pa.Array) -> pa.Array:
    if not pc.any(pc.starts_with(names, "'")).as_py():  # far quicker than the pattern
        return names
    return pc.replace_substring_regex(names, f"^'({_FORMULA})", r"\1", max_replacements=1)


def quoted(value: object) -> str:
    """A value as it appears in a message: in quotes, on one line, and of a bounded length."""
    text = str(value)
    if len(text) > _LONGEST_SHOWN:
        text = text[:_LONGEST_SHOWN] + "…"
    return json.dumps(text, ensure_ascii=False)


def suggestion(wrong: str, names: Iterable[str] | pa.Array) -> str:
    """` (did you mean "lisbon"?)`, or nothing if no name is close."""
    if isinstance(names, pa.Array):
        names = _shortlist(wrong.strip().lower(), names[:_MOST_NAMES_SEARCHED].drop_null())
    folded = {name.casefold()[-_LONGEST_COMPARED:]: name for name in names}
    close = difflib.get_close_matches(wrong.strip().casefold()[-_LONGEST_COMPARED:], folded, n=1)
    return f" (did you mean {quoted(folded[close[0]])}?)" if close else ""


def _shortlist(wrong: str, names: pa.Array) -> list[str]:
    """difflib is too slow for a long list. A slip leaves the start of a name, or its end, as it was."""
    found = []
    for shares, step in ((pc.starts_with, 1), (pc.ends_with, -1)):
        left, lowered, length = names, pc.utf8_lower(names), 0
        while len(left) > _MOST_NAMES_COMPARED and length < min(len(wrong), _LONGEST_COMPARED):
            length += 1
            alike = shares(lowered, wrong[::step][:length][::step])
            if not (count := alike.true_count):
                break
            if count < len(left):
                left, lowered = left.filter(alike), lowered.filter(alike)
        found += left[:_MOST_NAMES_COMPARED].to_pylist()
    return found


_MOST_NAMED = 5


def some(names: Sequence[str]) -> str:
    return few([quoted(name) for name in names])


def few(texts: Sequence[str]) -> str:
    more = f" and {len(texts) - _MOST_NAMED:,} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + more
