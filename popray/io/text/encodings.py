"""Decoding text files: UTF-8, UTF-16 and UTF-32, with Windows-1252 as the fallback for invalid bytes."""

import codecs
import json
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.limits import MAX_STREAM_BYTES, MAX_TEXT_BYTES
from popray.io.text.names import quoted
from popray.io.text.streams import Chunks, TruncatedFileError, as_stream, count_line_breaks, read_chunks

_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    data = b"".join(_as_utf8(path, read_chunks(path, max_bytes, max_line_bytes=None)))
    require_text(data, path)
    if (invalid := first_invalid_byte(data)) is not None:
        warn_of_code_page(data, invalid, path)
    return decode(data).replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def open_utf8(path: Path, max_bytes: int = MAX_STREAM_BYTES) -> Iterator[BinaryIO]:
    """Open a file as UTF-8 with no byte-order mark. UTF-16 and UTF-32 are recoded; other bytes are kept."""
    with as_stream(_as_utf8(path, read_chunks(path, max_bytes))) as stream:
        yield stream


def line_blocks(path: Path, size: int = 8 << 20, max_bytes: int = MAX_STREAM_BYTES) -> Chunks:
    """Yield the bytes of `open_utf8` in blocks of whole lines, each of about `size` bytes.

    From a truncated archive, the complete lines are yielded before `TruncatedFileError` is raised.
    """
    pending: list[bytes] = []
    length = 0
    try:
        with closing(_as_utf8(path, read_chunks(path, max_bytes))) as chunks:
            for chunk in chunks:
                length += len(chunk)
                if length >= size and (end := _end_of_last_line(chunk)):
                    yield b"".join([*pending, chunk[:end]])
                    pending, length, chunk = [], len(chunk) - end, chunk[end:]
                pending.append(chunk)
    except TruncatedFileError:
        rest = b"".join(pending)
        if end := _end_of_last_line(rest):
            yield rest[:end]
        raise
    if length:
        yield b"".join(pending)


def decode(data: bytes) -> str:
    """Decode as UTF-8, reading each invalid byte as Windows-1252."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return _ESCAPED_BYTE.sub(
            lambda invalid: _WINDOWS_1252[invalid[0]], data.decode(errors="surrogateescape")
        )


def first_invalid_byte(data: bytes) -> int | None:
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def warn_of_code_page(data: bytes, invalid: int, path: Path, first_line: int = 1) -> None:
    before = re.split(rb'[,;"\t\r\n]', data[max(0, invalid - 30) : invalid])[-1]
    after = re.split(rb'[,;"\t\r\n]', data[invalid : invalid + 30])[0]
    warn(
        f"{path}, line {first_line + count_line_breaks(data[:invalid])}: this is not UTF-8, and its code "
        f"page is unknown. It is read as Windows-1252, which gives {quoted(decode(before + after))}. "
        "If that is wrong, save the file with the encoding UTF-8."
    )


def require_text(data: bytes, path: Path) -> None:
    if b"\0" in data:
        raise InputError(f"{path} is not a text file: it contains NUL bytes. Save it as text, in UTF-8.")


def _end_of_last_line(data: bytes) -> int:
    # A final "\r" may be the first half of "\r\n", so the search leaves out the last byte.
    return (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)


def _as_utf8(path: Path, chunks: Chunks) -> Chunks:
    with closing(chunks):
        start = b""
        while len(start) < 4 and (chunk := next(chunks, b"")):
            start += chunk
        # JSON's detection works for any text that has a byte-order mark or begins in ASCII.
        encoding = json.detect_encoding(start) if start[:4].strip(b"\0") else "utf-8"
        if encoding.startswith("utf-8"):
            yield from filter(None, chain([start.removeprefix(codecs.BOM_UTF8)], chunks))
            return
        try:
            yield from (text.encode() for text in codecs.iterdecode(chain([start], chunks), encoding))
        except UnicodeError as error:
            raise InputError(
                f"{path} begins as {encoding[:6].upper()} text, but is damaged or continues in another "
                "encoding. Save it again, in UTF-8."
            ) from error
