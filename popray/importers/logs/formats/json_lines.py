"""Logs with one JSON object on each line. A nested key is named with dots."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from popray.common.arrays import Flags
from popray.errors import InputError
from popray.importers.logs.fields.conversions import to_text
from popray.importers.logs.fields.vendors import FASTLY, JSON_LINES
from popray.importers.logs.formats import syslog
from popray.importers.logs.formats.blocks import (
    LogBlock,
    LogLayout,
    LogSource,
    ParseTask,
    count_matches,
    extract,
    split_lines,
)
from popray.io.text.encodings import line_blocks
from popray.io.text.numbers import as_flags

_MAX_PYTHON_LINES = 100  # a run this short that Arrow rejects is parsed in Python, not split again
_SPLITS = 16
_MAX_DEPTH = 6
_MAX_KEYS = 2000

Key = tuple[str, ...]  # the path to a value in nested objects


@dataclass(frozen=True)
class _JsonLayout:
    fields: LogLayout
    keys: dict[str, Key]
    schema: pa.Schema
    has_prefix: bool
    has_fastly_site: bool


def are_objects(sample: pa.Array) -> Flags:
    return np.array([bool(each) for each in _parse_sample(sample)], np.bool_)


def read(source: LogSource, sample: pa.Array) -> Iterator[ParseTask]:
    seen: dict[Key, list[Any]] = {}
    for each in filter(None, _parse_sample(sample)):
        for key, value in _leaves(each, ()):
            if key in seen or len(seen) < _MAX_KEYS:
                seen.setdefault(key, []).append(value)
    named = {".".join(key): key for key in seen}
    values = {
        name: [str(value) for value in seen[key] if value not in (None, "", "-")]
        for name, key in named.items()
    }
    is_fastly = count_matches(sample, syslog.FASTLY_SITE) > 0
    try:
        fields = source.layout(values, FASTLY if is_fastly else JSON_LINES)
    except InputError:
        _refuse_wrapped_lines(source, values)
        raise
    keys = {field: named[name] for field, name in fields.columns.items()}
    layout = _JsonLayout(
        fields,
        keys,
        pa.schema(_schema_fields({key: _type_of(seen[key]) for key in keys.values()})),
        has_prefix=count_matches(sample, syslog.JSON_PREFIX) > 0,
        has_fastly_site=is_fastly and "site" not in {*fields.headers, *source.overrides},
    )
    return (partial(_parse_block, block, layout) for block in line_blocks(source.path))


def _refuse_wrapped_lines(source: LogSource, values: dict[str, list[str]]) -> None:
    """Docker, CloudWatch and journald keep a server's own line in one key."""
    for name in ("log", "message", "MESSAGE", "textPayload"):
        if any(" HTTP/" in value or value.startswith("{") for value in values.get(name, ())):
            raise InputError(
                f"{source.path} has the log's own lines inside the key {name}. Take them out, as with "
                f"`jq -r .{name}`, and import those."
            ) from None


def _parse_block(block: bytes, layout: _JsonLayout) -> LogBlock:
    lines = split_lines(block)
    bodies = syslog.without(syslog.JSON_PREFIX, lines) if layout.has_prefix else lines
    # Arrow rejects a whole block for one bad line, so drop the obviously bad lines first.
    plausible = as_flags(pc.and_(pc.starts_with(bodies, "{"), pc.ends_with(bodies, "}")))
    runs = list(_parse_runs(bodies if plausible.all() else bodies.filter(plausible), layout))
    fields = {field: _concatenate([run[field] for run, _ in runs]) for field in layout.keys}
    if layout.has_fastly_site:
        parsed = np.concatenate([good for _, good in runs])
        fields |= extract(lines.filter(plausible).filter(parsed), syslog.FASTLY_SITE)
    return layout.fields.block(fields, len(lines))


def _parse_runs(lines: pa.Array, layout: _JsonLayout) -> Iterator[tuple[dict[str, pa.Array], np.ndarray]]:
    """Yield the fields of consecutive runs of lines, each with a mask of the lines that were objects.

    A run that Arrow rejects is split and retried, so only the lines near a bad one are parsed in Python.
    """
    if (table := _parse_with_arrow(lines, layout.schema)) is not None:
        columns = {field: table[key[0]].combine_chunks() for field, key in layout.keys.items()}
        fields = {field: _nested_column(columns[field], key[1:]) for field, key in layout.keys.items()}
        yield fields, np.ones(len(lines), np.bool_)
    elif len(lines) > _MAX_PYTHON_LINES:
        step = -(-len(lines) // _SPLITS)
        for begin in range(0, len(lines), step):
            yield from _parse_runs(lines[begin : begin + step], layout)
    else:
        parsed = [_parse_object(line) for line in lines.to_pylist()]
        objects = [each for each in parsed if each is not None]
        fields = {
            field: pa.array([_value_as_bytes(each, key) for each in objects], pa.binary())
            for field, key in layout.keys.items()
        }
        yield fields, np.array([each is not None for each in parsed], np.bool_)


def _parse_with_arrow(lines: pa.Array, schema: pa.Schema) -> pa.Table | None:
    if not len(lines):
        return None
    _, offsets, data = lines.buffers()
    begin, end = np.frombuffer(offsets, np.int32)[[lines.offset, lines.offset + len(lines)]].tolist()
    try:
        # The lines are contiguous in the array's buffer, and Arrow needs no separator between objects.
        table = pyarrow.json.read_json(
            pa.BufferReader(data[begin:end]),
            pyarrow.json.ReadOptions(use_threads=False, block_size=end - begin + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except (pa.ArrowException, UnicodeError):
        return None
    return table if table.num_rows == len(lines) else None


def _nested_column(column: pa.Array, key: Key) -> pa.Array:
    for name in key:
        column = pc.struct_field(column, [name])
    return column


def _concatenate(runs: list[pa.Array]) -> pa.Array:
    return runs[0] if len(runs) == 1 else pa.concat_arrays([to_text(run) for run in runs])


def _parse_sample(sample: pa.Array) -> list[dict[str, Any] | None]:
    bodies = syslog.without(syslog.JSON_PREFIX, sample).to_pylist()
    return [_parse_object(body) for body in bodies]


def _parse_object(line: bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(line.decode(errors="replace"), strict=False)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _leaves(value: dict[str, Any], parent: Key) -> Iterator[tuple[Key, Any]]:
    for name, inner in value.items():
        if not name.isprintable() or isinstance(inner, list):
            continue
        if not isinstance(inner, dict):
            yield (*parent, name), inner
        elif len(parent) < _MAX_DEPTH:
            yield from _leaves(inner, (*parent, name))


def _value_as_bytes(value: Any, key: Key) -> bytes | None:
    for name in key:
        value = value.get(name) if isinstance(value, dict) else None
    if value is None or isinstance(value, dict | list):
        return None
    return (value if isinstance(value, str) else json.dumps(value)).encode(errors="replace")


def _type_of(values: list[Any]) -> pa.DataType:
    kinds = [type(value) for value in values if value is not None] or [str]
    usual = max(kinds, key=kinds.count)
    if usual in (int, float):
        return pa.float64() if float in kinds else pa.int64()
    return pa.bool_() if usual is bool else pa.string()


def _schema_fields(types: dict[Key, pa.DataType]) -> list[tuple[str, pa.DataType]]:
    fields = []
    for name in dict.fromkeys(key[0] for key in types):
        children = {key[1:]: kind for key, kind in types.items() if key[0] == name and key[1:]}
        fields.append((name, pa.struct(_schema_fields(children)) if children else types[name,]))
    return fields
