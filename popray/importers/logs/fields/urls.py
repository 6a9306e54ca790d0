"""Deriving a content's name from a request's URL. It depends on no other line, so is the same every day."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from popray.importers.logs.fields.conversions import to_text
from popray.io.text.numbers import NULL_TEXT

_METHOD = r"^(GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT|TRACE|PURGE|PROPFIND|PRI)$"
_REQUEST_LINE = r"^(GET|HEAD|POST) (/|https?://)"
_DEFAULT_PORT = r"^([^/?]*):(?:80|443)(/|$)"
_SCHEME = r"^[A-Za-z]+://([^/?]*@)?"


def method_and_target(fields: Mapping[str, pa.Array]) -> tuple[pa.Array | None, pa.Array]:
    """Take the method and the URL from their own columns, or from a request line: `GET /a HTTP/1.1`."""
    method, target = (to_text(fields[name]) if name in fields else None for name in ("method", "content"))
    request = to_text(fields["request"]) if "request" in fields else None
    if target is not None and pc.any(pc.match_substring_regex(target[:100], _REQUEST_LINE)).as_py():
        request, target = target, None
    if request is not None:
        first, rest = _partition(request, " ")
        is_line = pc.match_substring_regex(first, _METHOD if target is not None else "^[A-Z]+$")
        if target is None:
            is_line = pc.and_(is_line, pc.not_equal(rest, ""))
            target = pc.if_else(is_line, _partition(rest, " HTTP/")[0], request)
        if method is None:
            method = pc.if_else(is_line, first, NULL_TEXT)
    return None if method is None else pc.ascii_upper(method), target


def content_names(
    target: pa.Array, host: pa.Array | None, query: pa.Array | None, keep_query: bool, ignore_host: bool
) -> tuple[pa.Array, bool]:
    """Return names of the form `host/path`, and whether any query string was dropped."""
    name = pc.utf8_trim_whitespace(target)
    if _any_has(name, "://"):
        name = _without_scheme(name, ignore_host)
    if host is not None and not ignore_host:
        host = pc.if_else(pc.starts_with(name, "/"), pc.ascii_lower(to_text(host)), NULL_TEXT).fill_null("")
        name = pc.binary_join_element_wise(host, name, "")
    query = None if query is None else to_text(query)
    if keep_query:
        if query is not None:
            joined = pc.binary_join_element_wise(name, pc.ascii_ltrim(query, "?"), "?")
            name = pc.coalesce(pc.if_else(pc.match_substring(name, "?"), name, joined), name)
        return name, False
    dropped = query is not None and query.null_count < len(query)
    if _any_has(name, "?"):
        path, rest = _partition(name, "?")
        # A title such as "Who?" is not a URL, and keeps its question mark.
        is_query = pc.or_(pc.match_substring(path, "/"), pc.match_substring(rest, "="))
        name, dropped = pc.if_else(is_query, path, name), True
    return name, dropped


def _without_scheme(urls: pa.Array, ignore_host: bool) -> pa.Array:
    """Also drops a login and a default port."""
    if not ignore_host and pc.all(pc.starts_with(urls, "https://")).as_py() and not _any_has(urls, "@"):
        names = pc.utf8_slice_codeunits(urls, len("https://"))  # the usual case, for which a pattern is slow
    else:
        names = pc.replace_substring_regex(urls, _SCHEME + "[^/?]*" * ignore_host, "", max_replacements=1)
    if not _any_has(names, ":"):
        return names
    return pc.if_else(
        pc.equal(names, urls),
        names,
        pc.replace_substring_regex(names, _DEFAULT_PORT, r"\1\2", max_replacements=1),
    )


def _any_has(texts: pa.Array, part: str) -> bool:
    return bool(pc.any(pc.match_substring(texts, part)).as_py())


def _partition(texts: pa.Array, separator: str) -> tuple[pa.Array, pa.Array]:
    """The text before the first `separator`, and the text after it."""
    halves = pc.split_pattern(texts.fill_null(""), separator, max_splits=1)
    offsets = halves.offsets.to_numpy()
    first, last = offsets[:-1], offsets[1:] - 1
    return halves.values.take(first), pc.if_else(pa.array(last > first), halves.values.take(last), "")
