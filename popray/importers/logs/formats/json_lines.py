"""One JSON object a line, as Fastly and Cloudflare's Logpush write. The user chooses the keys in both."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from popray.importers.logs.fields.aliases import match_fields, warn_of_misspellings
from popray.importers.logs.fields.conversions import flags, text
from popray.importers.logs.formats.blocks import SYSLOG, Cells, Job, split_lines, syslog_sites
from popray.io.text.encodings import line_blocks

_PREFIX = SYSLOG + "[^{]*"
_FEW_LINES = 100  # too few to be worth another try by Arrow
_PIECES = 16
_DEEPEST = 4

Key = tuple[str, ...]  # the way down through nested objects


@dataclass(frozen=True)
class _Layout:
    format: str
    headers: dict[str, str]
    keys: dict[str, Key]
    schema: pa.Schema
    prefixed: bool


def recognises(sample: pa.Array) -> bool:
    return bool(_objects(sample))


def read(path: Path, sample: pa.Array, chosen: Mapping[str, str]) -> Iterator[Job]:
    seen: dict[Key, list[Any]] = {}
    for each in _objects(sample):
        for key, value in _leaves(each, ()):
            seen.setdefault(key, []).append(value)
    named = {".".join(key): key for key in seen}
    headers = match_fields(list(named), chosen, path)
    warn_of_misspellings(list(named), headers, path)
    keys = {field: named[name] for field, name in headers.items()}
    prefixed = bool(pc.any(pc.match_substring_regex(sample, SYSLOG)).as_py())
    schema = pa.schema(_nested({key: _type_of(seen[key]) for key in keys.values()}))
    layout = _Layout(_format(list(named), prefixed), headers, keys, schema, prefixed)
    return (partial(_cells, block, layout) for block in line_blocks(path))


def _format(names: list[str], prefixed: bool) -> str:
    if any(name.startswith(("Edge", "ClientRequest")) for name in names):
        return "Cloudflare Logpush log"
    is_fastly = prefixed or any(name.startswith(("fastly_", "server_datacenter")) for name in names)
    return "Fastly log" if is_fastly else "JSON lines log"


def _cells(block: bytes, layout: _Layout) -> Cells:
    lines = split_lines(block)
    bodies = pc.replace_substring_regex(lines, _PREFIX, "", max_replacements=1) if layout.prefixed else lines
    # Arrow refuses a whole block for one bad line, so the plainly bad ones go first.
    plausible = flags(pc.and_(pc.starts_with(bodies, "{"), pc.ends_with(bodies, "}")))
    pieces = list(_pieces(bodies if plausible.all() else bodies.filter(plausible), layout))
    fields = {field: _joined([piece[field] for piece, _ in pieces]) for field in layout.keys}
    if layout.prefixed and "site" not in fields:
        parsed = np.concatenate([good for _, good in pieces])
        fields["site"] = syslog_sites(lines.filter(plausible).filter(parsed))
    return Cells(layout.format, layout.headers, fields, len(lines))


def _pieces(lines: pa.Array, layout: _Layout) -> Iterator[tuple[dict[str, pa.Array], np.ndarray]]:
    """The fields of successive runs of lines, each with which of its lines were objects."""
    if (table := _by_arrow(lines, layout.schema)) is not None:
        columns = {field: table[key[0]].combine_chunks() for field, key in layout.keys.items()}
        fields = {field: _inner(columns[field], key[1:]) for field, key in layout.keys.items()}
        yield fields, np.ones(len(lines), np.bool_)
    elif len(lines) > _FEW_LINES:
        step = -(-len(lines) // _PIECES)
        for begin in range(0, len(lines), step):
            yield from _pieces(lines[begin : begin + step], layout)
    else:
        parsed = [_object(line) for line in lines.to_pylist()]
        objects = [each for each in parsed if each is not None]
        fields = {
            field: pa.array([_spelt(each, key) for each in objects], pa.binary())
            for field, key in layout.keys.items()
        }
        yield fields, np.array([each is not None for each in parsed], np.bool_)


def _by_arrow(lines: pa.Array, schema: pa.Schema) -> pa.Table | None:
    if not len(lines):
        return None
    _, offsets, data = lines.buffers()
    begin, end = np.frombuffer(offsets, np.int32)[[lines.offset, lines.offset + len(lines)]].tolist()
    try:
        # The objects lie end to end in the array's memory, and Arrow needs nothing between them.
        table = pyarrow.json.read_json(
            pa.BufferReader(data[begin:end]),
            pyarrow.json.ReadOptions(use_threads=False, block_size=end - begin + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except (pa.ArrowException, UnicodeError):
        return None
    return table if table.num_rows == len(lines) else None


def _inner(column: pa.Array, key: Key) -> pa.Array:
    for name in key:
        column = pc.struct_field(column, [name])
    return column


def _joined(pieces: list[pa.Array]) -> pa.Array:
    return pieces[0] if len(pieces) == 1 else pa.concat_arrays([text(piece) for piece in pieces])


def _objects(sample: pa.Array) -> list[dict[str, Any]]:
    bodies = pc.replace_substring_regex(sample, _PREFIX, "", max_replacements=1).to_pylist()
    return [each for each in map(_object, bodies) if each]


def _object(line: bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(line.decode(errors="replace"), strict=False)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _leaves(value: dict[str, Any], above: Key) -> Iterator[tuple[Key, Any]]:
    for name, inner in value.items():
        if not name.isprintable() or isinstance(inner, list):
            continue
        if not isinstance(inner, dict):
            yield (*above, name), inner
        elif len(above) < _DEEPEST:
            yield from _leaves(inner, (*above, name))


def _spelt(value: Any, key: Key) -> bytes | None:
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


def _nested(types: dict[Key, pa.DataType]) -> list[tuple[str, pa.DataType]]:
    fields = []
    for name in dict.fromkeys(key[0] for key in types):
        below = {key[1:]: kind for key, kind in types.items() if key[0] == name and key[1:]}
        fields.append((name, pa.struct(_nested(below)) if below else types[name,]))
    return fields
