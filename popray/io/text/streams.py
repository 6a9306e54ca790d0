"""Any file as a stream of bytes: decompressed, and held to the limits."""

import gzip
import io
import os
import stat
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from popray.errors import InputError
from popray.io.limits import LONGEST_LINE, SPLIT_IT, OverLimit

Chunks = Generator[bytes, None, None]

_CHUNK = 1 << 17
_GZIP = b"\x1f\x8b"
_ZSTD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # pzstd begins with a skippable frame
_UNREAD = {
    (b"PK\x03\x04",): "a workbook or a zip archive. Save the sheet as CSV, or unpack the archive",
    (b"\xd0\xcf\x11\xe0",): "an Excel workbook. Save the sheet as CSV",
    (b"\xfd7zXZ\x00",): "compressed with xz. Unpack it, or use gzip or zstd",
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): (
        "compressed with bzip2. Unpack it, or use gzip or zstd"
    ),
}


class CutShort(InputError):
    """A compressed file ends early or is damaged. What was read before that is sound."""


def is_parquet(path: Path) -> bool:
    return _magic(path).startswith(b"PAR1\x15")


def is_compressed(path: Path) -> bool:
    return _magic(path).startswith((_GZIP, *_ZSTD))


@contextmanager
def as_stream(chunks: Chunks) -> Iterator[BinaryIO]:
    with closing(chunks), io.BufferedReader(_Joined(chunks), _CHUNK) as stream:
        yield stream


def read_chunks(path: Path, most_bytes: int, longest_line: int | None = LONGEST_LINE) -> Chunks:
    too_large = OverLimit(f"{path} holds more than popray's limit of {most_bytes:,} bytes. {SPLIT_IT}")
    if not is_compressed(path) and path.stat().st_size > most_bytes:
        raise too_large
    done = line_start = 0
    # No chunk is longer than a line may be, so only the lines that cross its ends need measuring.
    with closing(_decompressed(path, min(_CHUNK, longest_line or _CHUNK))) as chunks:
        for chunk in chunks:
            if done + len(chunk) > most_bytes:
                raise too_large
            if longest_line is not None:
                ends = [at for at in (chunk.find(b"\n"), chunk.find(b"\r")) if at >= 0]
                if done + min(ends, default=len(chunk)) - line_start > longest_line:
                    raise OverLimit(
                        f"{path}, line {_line_at(path, line_start):,}: the line is longer than popray's "
                        f"limit of {longest_line:,} bytes. Check that it is the right file."
                    )
                if ends:
                    line_start = done + max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
            done += len(chunk)
            yield chunk


def count_breaks(data: bytes) -> int:
    return data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)


def _line_at(path: Path, offset: int) -> int:
    line, last = 1, b""
    with closing(_decompressed(path, _CHUNK)) as chunks:
        while offset > 0 and (chunk := next(chunks, b"")[:offset]):
            line += count_breaks(last + chunk) - count_breaks(last)
            offset, last = offset - len(chunk), chunk[-1:]
    return line


def _magic(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(mode := os.stat(path).st_mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}. Give an ordinary file.")
        with open(path, "rb") as file:
            return file.read(8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error


def _decompressed(path: Path, size: int) -> Chunks:
    magic = _magic(path)
    for marks, kind in _UNREAD.items():
        if magic.startswith(marks):
            raise InputError(f"{path} is {kind}.")
    try:
        with open(path, "rb") as file:
            read: Callable[[int], bytes]
            if magic.startswith(_GZIP):  # Python's, unlike Arrow's, gives all that precedes the damage
                read = gzip.GzipFile(fileobj=file).read1
            elif magic.startswith(_ZSTD):
                read = pa.CompressedInputStream(file, "zstd").read
            else:
                read = file.read
            while chunk := read(size):
                yield chunk
    except (OSError, EOFError, zlib.error, pa.ArrowInvalid) as error:
        if magic.startswith((_GZIP, *_ZSTD)):
            raise CutShort(f"{path} is damaged or cut short ({error}). Copy or compress it again.") from error
        raise InputError(f"cannot read {path}: {error}. Check the file.") from error


class _Joined(io.RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._left = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._left:
            self._left = memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._left))
        buffer[:size], self._left = self._left[:size], self._left[size:]
        return size
