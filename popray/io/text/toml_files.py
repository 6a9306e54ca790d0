"""Reading TOML in any encoding, with hints for common syntax errors."""

import re
import tomllib
from pathlib import Path
from typing import Any

from popray.errors import InputError
from popray.io.limits import MAX_TOML_BYTES
from popray.io.text.names import quoted
from popray.io.text.streams import read_text

_HINTS = {
    "\u00a0": "Retype its spaces: one is a no-break space, as on a web page.",
    "[“”‘’]": "Use straight quotes.",
    r"=\s*[0-9.]+,[0-9]": "Write decimals with a point, and no commas in a number.",
    r"=\s*[0-9.]+\s*[a-df-zA-DF-Z%]": "Write the number without a unit.",
    "^```": "Remove the fence that came with it from Markdown.",
    r'"[A-Za-z]:\\': "Write a Windows path in single quotes.",
}


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """Return the values and the file's text, in which callers find line numbers for their messages."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text), text
    except RecursionError:
        raise InputError(f"{path} cannot be read: its brackets are nested too deeply. Remove some.") from None
    except ValueError as error:
        shown = ""
        if at := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(at[1]) - 1]
            hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
            shown = f" That line is {quoted(line)}. {hint}".rstrip()
        raise InputError(f"{path} cannot be read: {error}. It must be valid TOML.{shown}") from error
