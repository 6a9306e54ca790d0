"""A content's name, from a request's URL. It depends on no other line, so is the same every day."""

import re
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import quote, unquote_to_bytes

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.importers.logs.fields.conversions import on_distinct, to_text
from popray.io.text.numbers import NULL_TEXT, as_flags

_METHOD = r"^(GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT|TRACE|PURGE|PROPFIND|PRI)$"
_REQUEST_LINE = r"^(GET|HEAD|POST) (/|https?://)"
UNESCAPED = "/~!$&'()*+,;=:@"  # besides letters, digits and -._, these need no escape in a path
_IRREGULAR = rf"[^\w.{UNESCAPED}-]|//|/\.\.?(/|$)"
_ORDINARY_BYTES = bytes(byte for byte in range(128) if re.fullmatch(rf"[\w.{UNESCAPED}-]", chr(byte)))
_URL = re.compile(r"((?:[\w-]+\.)+[\w-]+(?::\d+)?|localhost)?(/.*)", re.S)
# A host is dropped if it is an address, and otherwise loses a login, a last dot and a default port.
_HOST_RULES = ((r"^.*@", ""), (r"^(?:[\d.]+|\[.*\]|_)(?::\d+)?$", ""), (r"\.?(?::80|:443)?$", ""))


def method_and_target(fields: Mapping[str, pa.Array]) -> tuple[pa.Array | None, pa.Array]:
    """Take the method and the URL from their own columns, or from a request line: `GET /a HTTP/1.1`."""
    method, target = (to_text(fields[name]) if name in fields else None for name in ("method", "content"))
    request = to_text(fields["request"]) if "request" in fields else None
    if target is not None and pc.any(pc.match_substring_regex(target[:100], _REQUEST_LINE)).as_py():
        request, target = target, None
    if request is None:
        return method, target
    words = pc.split_pattern(request.fill_null(""), " ")
    first, last = words.offsets.to_numpy()[:-1], words.offsets.to_numpy()[1:] - 1
    verb, pattern = words.values.take(first), "^[A-Z]+$" if target is None else _METHOD
    is_line = as_flags(on_distinct(verb, lambda verbs: pc.match_substring_regex(verbs, pattern)))
    if target is None:
        is_line &= last > first
        target = words.values.take(np.minimum(first + 1, last))
        if (is_other := ~is_line | (last != first + 2)).any():  # it may have spaces, or no protocol
            others = pc.replace_substring_regex(request.filter(is_other), r"^[A-Z]+ (.+?)( HTTP/.*)?$", r"\1")
            target = pc.replace_with_mask(target, is_other, others)
    return pc.if_else(is_line, verb, NULL_TEXT) if method is None else method, target


def names_and_queries(
    target: pa.Array, host: pa.Array | None, query: pa.Array | None, ignore_host: bool, merges_slashes: bool
) -> tuple[pa.Array, pa.Array]:
    """Names of the form `host/path`, and the query strings, which are null where there is none."""
    path, own_query = _partition(target, "?")
    host = None if host is None else to_text(host)
    if (is_path := pc.starts_with(path, "/")).true_count < len(path):
        # A title such as "Who?" is not a URL, and keeps its question mark.
        is_query = pc.or_kleene(pc.match_substring(path, "/"), pc.match_substring(own_query, "="))
        is_query = is_query.fill_null(False)
        path, own_query = pc.if_else(is_query, path, target), pc.if_else(is_query, own_query, NULL_TEXT)
        coded = path.fill_null("").dictionary_encode()
        distinct = pc.utf8_trim_whitespace(coded.dictionary)
        url = pc.extract_regex(distinct, r"^(?s)[A-Za-z]+://(?P<host>[^/]*)(?P<path>/.*|)$")
        path = pc.coalesce(pc.struct_field(url, "path"), distinct).take(coded.indices)
        own_host = pc.struct_field(url, "host").take(coded.indices)
        path = pc.if_else(pc.and_(pc.equal(path, ""), own_host.is_valid()), "/", path)
        host = own_host if host is None else pc.if_else(is_path, host, own_host)
    path = canonical_names(path, merges_slashes)
    if host is not None and not ignore_host:
        path = pc.binary_join_element_wise(on_distinct(host, _canonical_hosts).fill_null(""), path, "")
    return path, own_query if query is None else pc.coalesce(own_query, pc.ascii_ltrim(to_text(query), "?"))


def canonical_names(names: pa.Array, merges_slashes: bool = False) -> pa.Array:
    """One spelling for all that lead to the same file. Web servers merge slashes; object stores do not."""
    data = bytes(names.buffers()[2] or b"")
    marks = np.frombuffer(data, np.uint8) | 1 == ord("/")  # a slash or a dot
    if not (data.translate(None, _ORDINARY_BYTES) or (marks[1:] & marks[:-1]).any()):
        return names
    coded = names.dictionary_encode()
    is_irregular = pc.match_substring_regex(coded.dictionary, _IRREGULAR)
    spelt = [_canonical(name, merges_slashes) for name in coded.dictionary.filter(is_irregular).to_pylist()]
    distinct = pc.replace_with_mask(coded.dictionary, is_irregular, pa.array(spelt, pa.string()))
    return distinct.take(coded.indices)


@lru_cache(1 << 16)
def _canonical(name: str, merges_slashes: bool) -> str:
    if not (url := _URL.fullmatch(name)):  # a title, in which only control characters are escaped
        return re.sub(r"[\x00-\x1f\x7f]", lambda found: quote(found[0]), name)
    path, mark, query = url[2].rstrip().partition("#")[0].partition("?")
    path = re.sub(r"\\x([0-9A-Fa-f]{2})", r"%\1", path).replace('\\"', '"')  # as nginx and Apache log them
    steps: list[str] = []
    for step in (re.sub("(?<!:)//+", "/", path) if merges_slashes else path).split("/")[1:]:
        step = quote(unquote_to_bytes(step), UNESCAPED[1:])
        steps = steps[:-1] if step == ".." else steps + [step] * (step != ".")
    return f"{url[1] or ''}/{'/'.join(steps)}{mark}{query}"


def _canonical_hosts(hosts: pa.Array) -> pa.Array:
    for pattern, replacement in _HOST_RULES:
        hosts = pc.replace_substring_regex(hosts, pattern, replacement, max_replacements=1)
    return pc.ascii_lower(hosts)


def _partition(texts: pa.Array, separator: str) -> tuple[pa.Array, pa.Array]:
    """The text before the first `separator`, and the text after it or null."""
    if separator.encode() not in bytes(texts.buffers()[2] or b"") and not texts.null_count:
        return texts, pa.nulls(len(texts), pa.string())
    halves = pc.split_pattern(texts.fill_null(""), separator, max_splits=1)
    offsets = halves.offsets.to_numpy()
    first, last = offsets[:-1], offsets[1:] - 1
    return halves.values.take(first), halves.values.take(pa.array(last, mask=last == first))
