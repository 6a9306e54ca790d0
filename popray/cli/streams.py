"""Standard output and error: safe for any name, and quiet when the reader has gone."""

import json
import math
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

_UNSAFE = {"Cc", "Cf", "Cs", "Zl", "Zp"}  # controls, direction overrides, lone surrogates, line breaks


def as_text(line: str) -> str:
    """Spell out the characters that a terminal would obey rather than show."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNSAFE else c for c in line)


def as_json(data: dict[str, Any]) -> str:
    return json.dumps(_finite(data), indent=2)


def say(message: str) -> None:
    """Write to standard error. A run goes on even if nobody is listening."""
    with suppress(OSError):
        write(sys.stderr, "\n".join(as_text(line) for line in message.split("\n")))


def write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # closed before Python started
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError as error:
        _discard(stream)
        if not isinstance(error, BrokenPipeError):
            raise


@contextmanager
def reserved_stdout(*, for_good: bool) -> Iterator[TextIO | None]:
    """Give the only way to standard output. What libraries print, from C too, goes to standard error."""
    stdout: TextIO | None = sys.stdout
    if for_good and sys.stdout and sys.stderr:
        stdout = os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding=sys.stdout.encoding)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with redirect_stdout(sys.stderr):
        yield stdout


def _discard(stream: TextIO) -> None:
    """Python flushes again at exit, and would complain of the same failure."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, and strict parsers refuse Python's spelling of them."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
