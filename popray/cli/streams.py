"""Writing to standard output and error: control characters are escaped, and a closed pipe is ignored."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from popray.common.formatting import printable


def as_json(data: dict[str, Any]) -> str:
    """NaN and infinity become null, since strict parsers refuse Python's spelling of them."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None), indent=2)


def print_stderr(message: str) -> None:
    """Write to standard error. A failure to write does not stop the run."""
    with suppress(OSError):
        write(sys.stderr, "\n".join(map(printable, message.split("\n"))))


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
def reserved_stdout(*, permanently: bool) -> Iterator[TextIO | None]:
    """Yield the real standard output, and send all other writes to it, from C too, to standard error."""
    stdout: TextIO | None = sys.stdout
    if permanently and sys.stdout and sys.stderr:
        stdout = os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding=sys.stdout.encoding)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with redirect_stdout(sys.stderr):
        yield stdout


def _discard(stream: TextIO) -> None:
    """Point the stream at /dev/null, or Python would report the same failure when it flushes at exit."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
