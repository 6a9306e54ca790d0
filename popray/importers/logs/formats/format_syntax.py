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


class Variable(NamedTuple):
    name: str
    text: str  # as the user wrote it
    time_format: str = ""


def parse_format(text: str) -> list[str | Variable]:
    """`text` is the format, or the whole directive from the server's configuration."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"--log-format has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. Shorten it."
        )
    escapes = {"t": "\t", "n": "", '"': '"', "'": "'", "\\": "\\"}
    format = re.sub(r"\\(.)", lambda found: escapes.get(found[1], found[0]), _without_directive(text)).strip()
    if re.search(r"%(START_TIME|REQ\(|RESPONSE_CODE|ci\b|ST\b|\[|>a\b|<st\b)", format):
        raise InputError(
            "--log-format is Envoy's, HAProxy's or Squid's, whose default formats need no flag. Write "
            "another one "
            "with nginx's variables, as in '$time_iso8601 $other \"$request\" $status $bytes_sent'."
        )
    pieces = _split_nginx(format) if _NGINX_VARIABLE.search(format) else _split_apache(format)
    variables = sum(isinstance(piece, Variable) for piece in pieces)
    if not 2 <= variables <= MAX_VARIABLES:
        raise InputError(
            f"--log-format has {variables} variables, such as $status or %>s, and needs from 2 to "
            f"{MAX_VARIABLES}. Put it in single quotes, so that the shell leaves them alone."
        )
    return _with_text_joined(pieces)


def _without_directive(text: str) -> str:
    """`log_format main 'a' 'b';` gives `ab`, and `LogFormat "a" name` gives `a`."""
    text = text.strip()
    strings = [double or single for double, single in _QUOTED.findall(text)]
    if text.startswith("LogFormat ") and strings:
        return strings[0]
    is_quoted = not _QUOTED.sub("", text).strip(" \t\r\n;") and (text[:1] == "'" or len(strings) == 1)
    return "".join(strings) if strings and (text.startswith("log_format ") or is_quoted) else text


def _split_nginx(format: str) -> list[str | Variable]:
    pieces: list[str | Variable] = []
    end = 0
    for found in _NGINX_VARIABLE.finditer(format):
        pieces += [format[end : found.start()], Variable((found[1] or found[2]).lower(), found[0])]
        end = found.end()
    return [*pieces, format[end:]]


def _split_apache(format: str) -> list[str | Variable]:
    pieces: list[str | Variable] = []
    end, has_final_status = 0, "%>s" in format
    for found in _APACHE_DIRECTIVE.finditer(format):
        pieces.append(format[end : found.start()])
        end, (which, argument, letter) = found.end(), found.groups()
        if letter == "%":
            pieces.append("%")
        elif letter == "t":
            pieces += _apache_time(re.sub("^(begin|end):?", "", argument or ""), found[0])
        elif argument and letter in _APACHE_PREFIXES:
            pieces.append(Variable(_APACHE_PREFIXES[letter] + re.sub(r"\W", "_", argument.lower()), found[0]))
        elif letter[0] == "^" or (letter == "s" and has_final_status and which != ">"):
            pieces.append(Variable("other", found[0]))
        elif letter in _APACHE_NAMES:
            pieces.append(Variable(_APACHE_NAMES[letter], found[0]))
        else:
            raise InputError(
                f"--log-format has {quoted(found[0])}, which is no directive of Apache's. Correct it."
            )
    return [*pieces, format[end:]]


def _apache_time(format: str, text: str) -> list[str | Variable]:
    if not format:
        return ["[", Variable("time_local", text), "]"]
    if format in ("sec", "msec", "usec"):
        return [Variable("msec", text)]
    if format in ("msec_frac", "usec_frac"):
        return [Variable("time_fraction", text)]
    if not is_time_format(format):
        raise InputError(
            f"--log-format has the time {quoted(text)}, which cannot be read. Use %Y, %m, %d, %T and the "
            "like."
        )
    return [Variable(FORMATTED_TIME, text, format)]


def _with_text_joined(pieces: list[str | Variable]) -> list[str | Variable]:
    joined: list[str | Variable] = []
    for piece in filter(None, pieces):
        if isinstance(piece, str) and joined and isinstance(joined[-1], str):
            joined[-1] += piece
        else:
            joined.append(piece)
    return joined
