"""Logs of one JSON object a line. A nested key is named with dots, and a list stands for its first item."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags
from popray.common.sql import literal, select
from popray.errors import InputError
from popray.importers.logs.fields.vendors import FASTLY, JSON_LINES
from popray.importers.logs.formats import syslog
from popray.importers.logs.formats.blocks import LineParser, LogSource, ParseTask, count_matches
from popray.importers.logs.kernels import Template

_VALUE = re.compile(rb'"[^"]*"\s*:\s*(?:"([^"]*)"|([-+.\w]+)|\{)')  # with its key
_MAX_DEPTH = 6
_MAX_KEYS = 2000

Key = tuple[str | None, ...]  # the path to a value in nested objects, with None for a list's first item


def are_objects(sample: pa.Array) -> Flags:
    return np.array([bool(each) for each in _parse_sample(sample)], np.bool_)


def read(source: LogSource, sample: pa.Array) -> Iterator[ParseTask]:
    seen: dict[Key, list[str]] = {}
    for each in filter(None, _parse_sample(sample)):
        for key, value in _leaves(each, ()):
            if key in seen or len(seen) < _MAX_KEYS:
                seen.setdefault(key, []).extend([] if value in (None, "", "-") else [str(value)])
    named = {".".join(filter(None, key)): key for key in sorted(seen, key=lambda key: len(seen[key]) > 0)}
    values = {name: seen[key] for name, key in named.items()}
    try:
        layout = source.layout(values, FASTLY if count_matches(sample, syslog.FASTLY_SITE) else JSON_LINES)
    except InputError:
        _refuse_wrapped_lines(source, values)
        raise
    prefix = syslog.JSON_PREFIX if count_matches(sample, syslog.JSON_PREFIX) else ""
    keys = {field: named[name] for field, name in layout.columns.items()}
    return LineParser(layout, partial(_fields, keys), prefix, _template(sample, keys)).tasks(source, sample)


def _template(sample: pa.Array, keys: dict[str, Key]) -> Template | None:
    """A server writes its keys in one order, so most lines are the first with other values."""
    line, first = next(x for x in zip(sample.to_pylist(), _parse_sample(sample), strict=True) if x[1])
    values = [found.span(found.lastindex or 0) for found in _VALUE.finditer(line) if found.lastindex]
    order = [key for key, _ in _leaves(first, ())]
    is_plain = b"\\" not in line and b"[" not in re.sub(rb'"[^"]*"', b"", line)
    if not is_plain or len(values) != len(order) or {*keys.values()} - {*order}:
        return None
    bounds = [0, *(bound for span in values for bound in span), len(line)]
    texts = [line[start:end] for start, end in zip(bounds[::2], bounds[1::2], strict=True)]
    return Template(texts, {field: order.index(key) for field, key in keys.items()}, b"\\")


def _fields(keys: dict[str, Key], lines: pa.Array) -> tuple[dict[str, pa.Array], pa.Array]:
    structure = json.dumps(_structure(list(keys.values())))
    (objects,) = select(f"try(from_json(line, {literal(structure)}))", line=lines.view(pa.string()))
    fields = {}
    for field, key in keys.items():
        cells = objects
        for step in key:
            cells = select("items[1]", items=cells)[0] if step is None else pc.struct_field(cells, [step])
        fields[field] = cells
    return fields, objects.is_valid()


def _structure(keys: list[Key]) -> Any:
    """In the form that DuckDB's from_json takes."""
    steps = {key[0]: [other[1:] for other in keys if other[:1] == key[:1]] for key in keys if key}
    if None in steps:
        return [_structure(steps[None])]
    return {step: _structure(rest) for step, rest in steps.items()} or "VARCHAR"


def _refuse_wrapped_lines(source: LogSource, values: dict[str, list[str]]) -> None:
    """Docker, CloudWatch and journald keep a server's own line in one key."""
    for name in ("log", "message", "MESSAGE", "textPayload"):
        if any(" HTTP/" in value or value.startswith("{") for value in values.get(name, ())):
            raise InputError(
                f"{source.path} has the log's own lines inside the key {name}. Take them out, as with "
                f"`jq -r .{name}`, and import those."
            ) from None


def _parse_sample(sample: pa.Array) -> Iterator[dict[str, Any] | None]:
    for line in syslog.without(syslog.JSON_PREFIX, sample).to_pylist():
        try:
            value = json.loads(line) if line.startswith(b"{") else None
        except (ValueError, RecursionError):
            value = None
        yield value


def _leaves(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if not isinstance(value, dict | list):
        yield key, value
    elif len(key) <= _MAX_DEPTH:
        inside = value.items() if isinstance(value, dict) else zip([None], value, strict=False)
        for name, inner in inside:
            if name is None or (name and name.isprintable()):
                yield from _leaves(inner, (*key, name))
