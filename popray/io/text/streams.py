"""Files as streams of bytes: decompressed, and checked against the limits on size and line length."""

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
from popray.io.limits import MAX_LINE_BYTES, SPLIT_REMEDY, LimitExceeded

Chunks = Generator[bytes, None, None]

_CHUNK = 1 << 17
_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_ZSTD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # pzstd begins with a skippable frame
_UNSUPPORTED_FORMATS = {
    (_ZIP,): "a zip archive, or a workbook other than a whole .xlsx. Unpack it, or save the sheet as CSV",
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook. Save the sheet as CSV or .xlsx",
    (b"\xfd7zXZ\x00",): "compressed with xz. Unpack it, or use gzip or zstd",
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): (
        "compressed with bzip2. Unpack it, or use gzip or zstd"
    ),
}


class TruncatedFileError(InputError):
    """A compressed file is truncated or damaged. The data read before this error is valid."""


def is_parquet(path: Path) -> bool:
    return _magic(path).startswith(b"PAR1\x15")


def is_zip(path: Path) -> bool:
    return _magic(path).startswith(_ZIP)


def is_compressed(path: Path) -> bool:
    return _magic(path).startswith((_GZIP, *_ZSTD))


@contextmanager
def as_stream(chunks: Chunks) -> Iterator[BinaryIO]:
    with closing(chunks), io.BufferedReader(_ChunkReader(chunks), _CHUNK) as stream:
        yield stream


def read_chunks(path: Path, max_bytes: int, max_line_bytes: int | None = MAX_LINE_BYTES) -> Chunks:
    too_large = LimitExceeded(f"{path} holds more than popray's limit of {max_bytes:,} bytes. {SPLIT_REMEDY}")
    if not is_compressed(path) and path.stat().st_size > max_bytes:
        raise too_large
    bytes_read = line_start = 0
    # A chunk is never longer than the line limit, so only lines that span chunks need measuring.
    with closing(_decompressed(path, min(_CHUNK, max_line_bytes or _CHUNK))) as chunks:
        for chunk in chunks:
            if bytes_read + len(chunk) > max_bytes:
                raise too_large
            if max_line_bytes is not None:
                ends = [at for at in (chunk.find(b"\n"), chunk.find(b"\r")) if at >= 0]
                if bytes_read + min(ends, default=len(chunk)) - line_start > max_line_bytes:
                    raise LimitExceeded(
                        f"{path}, line {_line_at(path, line_start):,}: the line is longer than popray's "
                        f"limit of {max_line_bytes:,} bytes. Check that it is the right file."
                    )
                if ends:
                    line_start = bytes_read + max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
            bytes_read += len(chunk)
            yield chunk


def count_line_breaks(data: bytes) -> int:
    return data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)


def _line_at(path: Path, offset: int) -> int:
    line, last = 1, b""
    with closing(_decompressed(path, _CHUNK)) as chunks:
        while offset > 0 and (chunk := next(chunks, b"")[:offset]):
            line += count_line_breaks(last + chunk) - count_line_breaks(last)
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
    for signatures, kind in _UNSUPPORTED_FORMATS.items():
        if magic.startswith(signatures):
            raise InputError(f"{path} is {kind}.")
    try:
        with open(path, "rb") as file:
            read: Callable[[int], bytes]
            if magic.startswith(_GZIP):  # unlike Arrow's, Python's gzip yields the data before the damage
                read = gzip.GzipFile(fileobj=file).read1
            elif magic.startswith(_ZSTD):
                read = pa.CompressedInputStream(file, "zstd").read
            else:
                read = file.read
            while chunk := read(size):
                yield chunk
    except (OSError, EOFError, zlib.error, pa.ArrowInvalid) as error:
        if magic.startswith((_GZIP, *_ZSTD)):
            raise TruncatedFileError(
                f"{path} is damaged or cut short ({error}). Copy or compress it again."
            ) from error
        raise InputError(f"cannot read {path}: {error}. Check the file.") from error


class _ChunkReader(io.RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._remaining = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._remaining:
            self._remaining = memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._remaining))
        buffer[:size], self._remaining = self._remaining[:size], self._remaining[size:]
        return size
