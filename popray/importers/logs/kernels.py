"""The loops that run once for each line of a log: finding lines and fields, hashing, and numbering keys."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numba import types

from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.compiled import kernel, view

_memchr: Any = types.ExternalFunction("memchr", types.uintp(types.uintp, types.intc, types.uintp))
_memcmp: Any = types.ExternalFunction("memcmp", types.intc(types.uintp, types.uintp, types.uintp))
_memcpy: Any = types.ExternalFunction("memcpy", types.uintp(types.uintp, types.uintp, types.uintp))
_MIX = -0x61C8864680B583EB  # 2⁶⁴ ÷ the golden ratio
_SPACE, _QUOTE, _SEPARATORS = ord(" "), ord('"'), tuple(b" \t,")


class Template(NamedTuple):
    """Lines that are `texts[0]`, a value, `texts[1]` and so on. Cutting those is far faster than parsing.

    A value ends at the first byte of the next text. If the last text is a separator, the line may end
    before it. A value that is unexpectedly in quotes does not fit.
    """

    texts: Sequence[bytes]
    places: dict[str, int]  # the number of each field's value
    escape: bytes  # a line with this byte does not fit
    may_go_on: bool = False  # after the last text

    def cut(self, lines: pa.Array) -> tuple[dict[str, pa.Array], Flags]:
        """The fields, and which lines fit. In the others they are empty."""
        data, offsets = _buffers(lines)
        wanted = np.full(len(self.texts) - 1, -1)
        places = sorted(set(self.places.values()))
        wanted[places] = range(len(places))
        starts, ends = np.zeros((2, len(places), len(lines) + 1), np.int32)
        fits, texts = np.zeros(len(lines), np.bool_), _buffers(pa.array(self.texts))
        _cut(data, offsets, *texts, wanted, self.escape[0], self.may_go_on, starts, ends, fits)
        columns = []
        for own_starts, own_ends in zip(starts, ends, strict=True):
            values = pa.allocate_buffer(int(own_ends[-1]))
            _gather(data, own_starts, own_ends, np.frombuffer(values, np.uint8))
            columns.append(_strings(values, own_ends))
        return {field: columns[wanted[place]] for field, place in self.places.items()}, fits


class Totals:
    """Sums and maxima by key. Keys get the numbers 0, 1, 2 and so on as they first appear."""

    def __init__(self, sums: int = 0, maxima: int = 0) -> None:
        self._sums, self._count = sums, 0
        self._keys, self._slots = np.empty(0, np.int64), np.zeros(0, np.int32)
        self._figures = np.empty((0, sums + maxima))

    def __len__(self) -> int:
        return self._count

    @property
    def keys(self) -> Longs:
        return self._keys[: self._count]

    @property
    def figures(self) -> Floats:
        """[figure, number]"""
        return self._figures[: self._count].T

    def without_figures(self) -> "Totals":
        """Frees their memory, and goes on numbering."""
        self._figures = np.empty((len(self._keys), 0))
        return self

    def add(self, keys: Longs, *values: Floats) -> Longs:
        """Returns the keys' numbers."""
        known = self._count
        if known + len(keys) > len(self._keys):
            room, old_keys, old_figures = 2 << (known + len(keys)).bit_length(), self.keys, self.figures.T
            self._keys, self._slots = np.empty(room // 2, np.int64), np.zeros(room, np.int32)
            self._figures = np.empty((room // 2, self._figures.shape[1]))  # unused rows take no memory
            self._figures[:known] = old_figures
            _number(old_keys, self._slots, self._keys, 0, np.empty(known, np.int64))
        numbers = np.empty(len(keys), np.int64)
        self._count = _number(np.array(keys, np.int64), self._slots, self._keys, known, numbers)
        if values:
            self._figures[known : self._count, : self._sums] = 0.0
            self._figures[known : self._count, self._sums :] = -np.inf
            _accumulate(self._figures, numbers, np.array(values, np.float64), self._sums)
        return numbers


def raw_lines(block: bytes | pa.Buffer) -> pa.Array:
    """The lines with their breaks, without a copy. Old Macs' breaks count if there are no others."""
    data = np.frombuffer(memoryview(block).toreadonly(), np.uint8)
    offsets = np.frombuffer(pa.allocate_buffer(4 * len(data) + 4), np.int32)
    if (count := _find_lines(data, ord("\n"), offsets)) == 1:
        count = _find_lines(data, ord("\r"), offsets) if data[-1] != ord("\n") else 1
    return _strings(pa.py_buffer(data), offsets[: count + 1].copy())


def hashes(texts: pa.Array) -> Longs:
    """Space at the end of a text does not count."""
    data, offsets = _buffers(texts)
    words = np.ndarray(max(0, len(data) - 7), np.int64, data, strides=(1,))  # one begins at every byte
    _hash(data, words, offsets, found := np.empty(len(texts), np.int64))
    return found


def text_bytes(texts: pa.Array) -> np.ndarray:
    data, offsets = _buffers(texts)
    return data[offsets[0] : offsets[-1]]


def first_bytes(texts: pa.Array) -> np.ndarray:
    """Any byte for an empty text."""
    data, offsets = _buffers(texts)
    return data.take(offsets[:-1], mode="clip") if len(data) else np.zeros(len(texts), np.uint8)


def mixed(*columns: np.ndarray) -> Longs:
    """One hash for each row, of columns of 64 bits."""
    found = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        found = (found ^ (found >> 29) ^ column.view(np.int64)) * _MIX
    return found


def _buffers(texts: pa.Array) -> tuple[np.ndarray, Ints]:
    """Both are read-only, as numba would compile again for arrays that are not."""
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(memoryview(offsets).toreadonly(), np.int32)[texts.offset :][: len(texts) + 1]
    return np.frombuffer(memoryview(data or b"").toreadonly(), np.uint8), ends


def _strings(data: pa.Buffer, offsets: Ints) -> pa.Array:
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), data])


@view
def _find(base: int, byte: int, start: int, end: int) -> int:
    """Its place after the address `base`, or `end` if it is not there."""
    found = _memchr(base + np.uintp(start), np.intc(byte), np.uintp(end - start))
    return np.int64(found - base) if found else np.int64(end)  # type: ignore[return-value]


@view
def _trimmed_end(data: np.ndarray, start: int, end: int) -> int:
    end = np.int64(end)  # type: ignore[assignment]
    while end > start and data[end - 1] <= _SPACE:
        end -= 1
    return end


@kernel
def _find_lines(data: np.ndarray, line_break: int, offsets: Ints) -> int:
    count = offsets[0] = 0
    while offsets[count] < len(data):
        end = _find(data.ctypes.data, line_break, offsets[count], len(data))
        offsets[count := count + 1] = min(len(data), end + 1)
    return count


@kernel
def _cut(
    data: np.ndarray,
    offsets: Ints,
    texts: np.ndarray,
    text_offsets: Ints,
    wanted: Longs,
    escape: int,
    may_go_on: bool,
    starts: Ints,
    ends: Ints,
    fits: Flags,
) -> None:
    """`starts` is [field, line] in `data`, and `ends` is the offsets that each field's values will have."""
    base, last = data.ctypes.data, len(wanted)
    for line in range(len(fits)):
        at, end = int(offsets[line]), _trimmed_end(data, offsets[line], offsets[line + 1])
        fitting = at < end and _find(base, escape, at, end) == end
        for place in range(last + 1 if fitting else 0):
            start, length = text_offsets[place], text_offsets[place + 1] - text_offsets[place]
            if at == end and place == last and texts[start] in _SEPARATORS:
                break
            fitting = at + length <= end and (
                length < 2 <= place + 1  # the value before has ended at this byte
                or _memcmp(base + np.uintp(at), texts.ctypes.data + np.uintp(start), np.uintp(length)) == 0
            )
            at += length
            if not fitting or place == last:
                break
            begin, at = at, _find(base, texts[start + length], at, end)
            if at > begin and data[begin] == _QUOTE:
                fitting = False
                break
            if wanted[place] >= 0:
                starts[wanted[place], line], ends[wanted[place], line + 1] = begin, at - begin
        fits[line] = fitting and (may_go_on or at == end)
        for field in range(len(ends)):
            ends[field, line + 1] = ends[field, line] + ends[field, line + 1] * fits[line]


@kernel
def _gather(data: np.ndarray, starts: Ints, ends: Ints, values: np.ndarray) -> None:
    for row in range(len(ends) - 1):
        source, length = data.ctypes.data + np.uintp(starts[row]), np.uintp(ends[row + 1] - ends[row])
        _memcpy(values.ctypes.data + np.uintp(ends[row]), source, length)


@kernel
def _hash(data: np.ndarray, words: Longs, offsets: Ints, found: Longs) -> None:
    for row in range(len(found)):
        at, end = np.int64(offsets[row]), _trimmed_end(data, offsets[row], offsets[row + 1])
        value, other, rest = end - at, 0, 0
        while at + 16 <= end:  # two chains, which the processor runs side by side
            value, other, at = (value ^ words[at]) * _MIX, (other ^ words[at + 8]) * _MIX, at + 16
            value, other = value ^ (value >> 32) & 0xFFFFFFFF, other ^ (other >> 29) & 0xFFFFFFFF
        value += other * 3
        if at + 8 <= end:
            value, at = (value ^ words[at]) * _MIX, at + 8
            value ^= (value >> 32) & 0xFFFFFFFF
        for index in range(at, end):
            rest = rest << 8 | data[index]
        value = (value ^ rest) * _MIX
        found[row] = (value ^ (value >> 32) & 0xFFFFFFFF) * _MIX


@kernel
def _accumulate(totals: Floats, numbers: Longs, values: Floats, sums: int) -> None:
    """`values` is [figure, row]. The first `sums` figures add up, and the rest are maxima."""
    for row, number in enumerate(numbers):
        for figure in range(sums):
            totals[number, figure] += values[figure, row]
        for figure in range(sums, len(values)):
            totals[number, figure] = max(totals[number, figure], values[figure, row])


@kernel
def _number(keys: Longs, slots: Ints, known: Longs, count: int, numbers: Longs) -> int:
    """A slot of the hash table has a number plus one, or 0 if it is free."""
    for row, key in enumerate(keys):
        slot = (key * _MIX >> 32) & (len(slots) - 1)
        while slots[slot] and known[slots[slot] - 1] != key:
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            known[count], count = key, count + 1
            slots[slot] = count
        numbers[row] = slots[slot] - 1
    return count
