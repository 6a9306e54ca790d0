"""Names: how they are shown in messages, and the apostrophe that keeps a spreadsheet from running one."""

import difflib
import json
from collections.abc import Iterable
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = r"'*[=+\-@\t\r]"
_MOST_NAMES_COMPARED = 50_000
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
        names = names[:_MOST_NAMES_COMPARED].to_pylist()
    folded = {name.casefold(): name for name in islice(names, _MOST_NAMES_COMPARED)}
    close = difflib.get_close_matches(wrong.strip().casefold(), folded, n=1)
    return f" (did you mean {quoted(folded[close[0]])}?)" if close else ""
