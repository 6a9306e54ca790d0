"""`--log-format`: an nginx `log_format` or an Apache `LogFormat`, as a pattern for RE2.

RE2 takes time in proportion to a line's length whatever the pattern, so no format can make it hang.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise

from popray.errors import InputError
from popray.importers.logs.fields.timestamps import expanded
from popray.importers.logs.formats.format_syntax import FORMATTED_TIME, Piece

MAX_FREE_TEXTS = 10

_STATUS, _NUMBER, _LIST = r"\d{1,3}|-", r"-?\d+|-", r"[^\s,]*(?:(?:,| :) [^\s,]+)*"
_PATTERNS = {
    "time_local": r"\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d [-+]\d{4}",
    "time_iso8601": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:Z|[-+]\d\d:?\d\d)",
    "msec": r"\d+(?:\.\d+)?",
    "status": _STATUS,
    **dict.fromkeys(("body_bytes_sent", "bytes_sent", "request_length", "time_fraction"), _NUMBER),
    "request_method": r"[A-Za-z_-]*",
    "is_args": r"\??",
    "query_with_mark": r"(?:\?[^\s\"]*)?",
}
# A variable that is followed at once by another ends at one of these.
_ENDS = {"uri": "?", "document_uri": "?", "host": "/", "http_host": "/", "server_name": "/", "scheme": ":"}
_LISTS = re.compile(r"upstream_\w+|\w*forwarded_for")
_FREE_TEXTS = re.compile(r"ssl_client_\w+|(sent_)?http_(?!host$|referer$|content_length$)\w+|geoip\w+")
_TIME_PARTS = {
    **dict.fromkeys("bBaAp", "[A-Za-z]{2,9}"),
    **{"Y": r"\d{4}", "j": r"\d{1,3}", "f": r"\d{1,9}", "s": r"\d+(?:\.\d+)?", "%": "%"},
    "z": r"(?:[-+]\d\d:?(?:\d\d)?|[A-Z]{1,5})",
}
_DELIMITERS = "|]\t,;')}"


def _escape(text: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in text.encode())


@dataclass(frozen=True)
class FormatString:
    pieces: list[Piece]

    def __post_init__(self) -> None:
        if (free_texts := self._free_texts()) > MAX_FREE_TEXTS:
            raise InputError(
                f"--log-format has {free_texts} headers outside quotes, which may hold spaces, and the limit "
                f"is {MAX_FREE_TEXTS}. Write $other for those that hold none."
            )

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(piece.name for piece in self.pieces if piece.name))

    def groups(self, name: str) -> list[str]:
        """A variable is read where it first occurs, but a time may come in several pieces."""
        found = [f"v{index}" for index, piece in enumerate(self.pieces) if piece.name == name]
        return found if name == FORMATTED_TIME else found[:1]

    def date_format(self, headers: Mapping[str, str]) -> str | None:
        formats = [piece.time_format for piece in self.pieces if piece.time_format]
        return " ".join(formats) if headers.get("time") == FORMATTED_TIME else None

    def pattern(self, captured: Collection[str] = (), whole: bool = True) -> str:
        """Text may follow the format on a line. Unless `whole`, the pattern stops after the last capture.

        A format with a header outside quotes must match the whole line, as nothing else shows where it ends.
        """
        groups = {group for name in captured for group in self.groups(name)}
        count = len(self.pieces)
        if self._free_texts():
            return self.start(count, groups) + "$"
        if not whole:
            count = min(count, max(int(group[1:]) for group in groups) + 2)
        ends_in_a_variable = count == len(self.pieces) and bool(self.pieces[-1].name)
        return self.start(count, groups) + r"(?:\s|$)" * ends_in_a_variable

    def start(self, count: int, groups: Collection[str] = ()) -> str:
        """The pattern of the first so many pieces."""
        patterns = (self._pattern_at(index) for index in range(count))
        return "^" + "".join(
            f"(?P<v{index}>{pattern})" if f"v{index}" in groups else f"(?:{pattern})"
            for index, pattern in enumerate(patterns)
        )

    def require_apart(self, names: Collection[str]) -> None:
        for one, other in pairwise(self.pieces):
            is_bounded = one.time_format or one.name in (*_ENDS, "is_args", "time_local", "time_iso8601")
            if one.name and other.name and {one.name, other.name} & {*names} and not is_bounded:
                raise InputError(
                    f"--log-format has nothing between {one.text} and {other.text}, so it is unknown where "
                    "the first ends. Have the server write a separator."
                )

    def _free_texts(self) -> int:
        return sum(self._pattern_at(index) == ".*?" for index in range(len(self.pieces)))

    def _pattern_at(self, index: int) -> str:
        piece = self.pieces[index]
        if not piece.name:  # lines are matched as bytes
            return _escape(piece.text)
        if piece.time_format:
            parts = re.split("%(.)", expanded(piece.time_format))
            return "".join(
                _TIME_PARTS.get(x, r" ?\d\d?") if n % 2 else _escape(x) for n, x in enumerate(parts)
            )
        if piece.name in _PATTERNS:
            return _PATTERNS[piece.name]
        later = self.pieces[index + 1 :]
        end = next((each.text[0] for each in later if not each.name), " ")
        own_end = _ENDS.get(piece.name, "") if later and later[0].name else ""
        if end == '"':
            return rf'(?:[^"\\{own_end}]|\\.)*'
        if piece.name == "request":
            return r"[A-Z]+ \S+?(?: HTTP/[\d.]+)?|-"
        if end in _DELIMITERS:
            return f"[^{_escape(end + own_end)}]*"
        if _LISTS.fullmatch(piece.name):
            return _LIST
        if _FREE_TEXTS.fullmatch(piece.name):
            return ".*?"
        return rf"[^\s{own_end}]*" + "?" * (end != " " and not own_end)
