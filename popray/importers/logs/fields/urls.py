"""From what a client asked for to the name of a content. The name depends on nothing else in the log."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from popray.importers.logs.fields.conversions import NO_TEXT, text

_METHOD = r"^(GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT|TRACE|PURGE|PROPFIND|PRI)$"
_SCHEME = r"^[A-Za-z]+://([^/?]*@)?"


def method_and_target(fields: Mapping[str, pa.Array]) -> tuple[pa.Array | None, pa.Array]:
    """From columns of their own, or from a request line such as `GET /a HTTP/1.1`."""
    method, target = (text(fields[name]) if name in fields else None for name in ("method", "content"))
    if "request" in fields:
        request = text(fields["request"])
        first, rest = _cut(request, " ")
        is_line = pc.match_substring_regex(first, _METHOD if target is not None else "^[A-Z]+$")
        if target is None:
            is_line = pc.and_(is_line, pc.not_equal(rest, ""))
            target = pc.if_else(is_line, _cut(rest, " HTTP/")[0], request)
        if method is None:
            method = pc.if_else(is_line, first, NO_TEXT)
    return None if method is None else pc.ascii_upper(method), target


def content_names(
    target: pa.Array, host: pa.Array | None, query: pa.Array | None, keep_query: bool, ignore_host: bool
) -> tuple[pa.Array, bool]:
    """`host/path`, and whether any query string was dropped."""
    name = pc.utf8_trim_whitespace(target)
    is_url = pc.match_substring(name, "://")
    if pc.any(is_url).as_py():
        name = pc.replace_substring_regex(name, _SCHEME + "[^/?]*" * ignore_host, "", max_replacements=1)
    if host is not None and not ignore_host:
        host = pc.if_else(pc.starts_with(name, "/"), pc.ascii_lower(text(host)), NO_TEXT).fill_null("")
        name = pc.binary_join_element_wise(host, name, "")
    query = None if query is None else text(query)
    if keep_query:
        if query is not None:
            joined = pc.binary_join_element_wise(name, pc.ascii_ltrim(query, "?"), "?")
            name = pc.coalesce(pc.if_else(pc.match_substring(name, "?"), name, joined), name)
        return name, False
    dropped = query is not None and query.null_count < len(query)
    if pc.any(pc.match_substring(name, "?")).as_py():
        path, rest = _cut(name, "?")
        # A title may end in a question mark, but is no URL.
        is_query = pc.or_(pc.match_substring(path, "/"), pc.match_substring(rest, "="))
        name, dropped = pc.if_else(is_query, path, name), True
    return name, dropped


def _cut(texts: pa.Array, mark: str) -> tuple[pa.Array, pa.Array]:
    """What stands before the first `mark`, and what after it."""
    halves = pc.split_pattern(texts.fill_null(""), mark, max_splits=1)
    offsets = halves.offsets.to_numpy()
    first, last = offsets[:-1], offsets[1:] - 1
    return halves.values.take(first), pc.if_else(pa.array(last > first), halves.values.take(last), "")
