"""Splitting an nginx `log_format` or an Apache `LogFormat` into text and variables, under nginx's names."""

import re
from typing import NamedTuple

from popray.errors import InputError
from popray.importers.logs.fields.timestamps import is_time_format
from popray.io.text.names import quoted

MAX_CHARACTERS, MAX_VARIABLES = 4000, 150
FORMATTED_TIME = "time"

_NGINX_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.A)
_APACHE_DIRECTIVE = re.compile(r"%!?[\d,]*([<>]?)(?:\{([^}]*)\})?(\^[a-zA-Z]{2}|[a-zA-Z%])")
_QUOTED = re.compile(r""""((?:[^"\\]|\\.)*+)"|'((?:[^'\\]|\\.)*+)'""", re.S)
_APACHE_NAMES = {
    **{"a": "remote_addr", "h": "remote_addr", "A": "server_addr", "l": "remote_logname", "u": "remote_user"},
    **{"r": "request", "m": "request_method", "U": "uri", "q": "query_with_mark", "H": "server_protocol"},
    **{"b": "body_bytes_sent", "B": "body_bytes_sent", "O": "bytes_sent", "I": "request_length"},
    **{"v": "server_name", "V": "host", "p": "server_port", "s": "status", "f": "request_filename"},
    **{"D": "request_time", "T": "request_time", "F": "first_byte_time"},
    **dict.fromkeys("cikLPRSX", "other"),
}
_APACHE_PREFIXES = {"i": "http_", "o": "sent_http_", "C": "cookie_", "e": "", "n": "", "x": "", "V": ""}


class Piece(NamedTuple):
    name: str  # of a variable, and empty for fixed text
    text: str  # as the user wrote it
    time_format: str = ""


def parse_format(text: str) -> list[Piece]:
    """`text` is the format, or the whole directive from the server's configuration."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"--log-format has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}.")
    escapes = {"t": "\t", "n": "", '"': '"', "'": "'", "\\": "\\"}
    format = re.sub(r"\\(.)", lambda found: escapes.get(found[1], found[0]), _without_directive(text)).strip()
    if re.search(r"%(START_TIME|REQ\(|RESPONSE_CODE|ci\b|ST\b|\[|>a\b|<st\b)", format):
        raise InputError(
            "--log-format is Envoy's, HAProxy's or Squid's, whose default formats need no flag. Write "
            "another with nginx's variables, as in '$time_iso8601 $other \"$request\" $status $bytes_sent'."
        )
    is_nginx, pieces, end = _NGINX_VARIABLE.search(format), list[Piece](), 0
    for found in (_NGINX_VARIABLE if is_nginx else _APACHE_DIRECTIVE).finditer(format):
        pieces.append(Piece("", format[end : found.start()]))
        pieces, end = pieces + (_nginx_variable if is_nginx else _apache_directive)(found), found.end()
    variables = sum(bool(piece.name) for piece in pieces)
    if not 2 <= variables <= MAX_VARIABLES:
        raise InputError(
            f"--log-format has {variables} variables, such as $status or %>s, and needs from 2 to "
            f"{MAX_VARIABLES}. Put it in single quotes, so that the shell leaves them alone."
        )
    return [piece for piece in (*pieces, Piece("", format[end:])) if piece.text]


def _without_directive(text: str) -> str:
    """`log_format main 'a' 'b';` gives `ab`, and `LogFormat "a" name` gives `a`."""
    text = text.strip()
    strings = [double or single for double, single in _QUOTED.findall(text)]
    if text.startswith("LogFormat ") and strings:
        return strings[0]
    is_quoted = not _QUOTED.sub("", text).strip(" \t\r\n;") and (text[:1] == "'" or len(strings) == 1)
    return "".join(strings) if strings and (text.startswith("log_format ") or is_quoted) else text


def _nginx_variable(found: re.Match[str]) -> list[Piece]:
    return [Piece((found[1] or found[2]).lower(), found[0])]


def _apache_directive(found: re.Match[str]) -> list[Piece]:
    (which, argument, letter), text = found.groups(""), found[0]
    if letter == "%":
        return [Piece("", "%")]
    if letter == "t":
        return _apache_time(re.sub("^(begin|end):?", "", argument), text)
    if argument and letter in _APACHE_PREFIXES:
        return [Piece(_APACHE_PREFIXES[letter] + re.sub(r"\W", "_", argument.lower()), text)]
    if letter[0] == "^" or (letter == "s" and "%>s" in found.string and which != ">"):
        return [Piece("other", text)]
    if letter not in _APACHE_NAMES:
        raise InputError(f"--log-format has {quoted(text)}, which is no directive of Apache's. Correct it.")
    return [Piece(_APACHE_NAMES[letter], text)]


def _apache_time(format: str, text: str) -> list[Piece]:
    if not format:
        return [Piece("", "["), Piece("time_local", text), Piece("", "]")]
    if found := re.fullmatch("[mu]?sec(_frac)?", format):
        return [Piece("time_fraction" if found[1] else "msec", text)]
    if not is_time_format(format):
        raise InputError(
            f"--log-format has the time {quoted(text)}, which cannot be read. Use %F, %T and so on."
        )
    return [Piece(FORMATTED_TIME, text, format)]
