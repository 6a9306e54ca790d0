"""Text in whatever encoding it was saved."""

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
from popray.io.limits import MOST_STREAM_BYTES, MOST_TEXT_BYTES
from popray.io.text.names import quoted
from popray.io.text.streams import Chunks, CutShort, as_stream, count_breaks, read_chunks

_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def read_text(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> str:
    data = b"".join(_as_utf8(path, read_chunks(path, most_bytes, longest_line=None)))
    require_text(data, path)
    if (stray := first_stray_byte(data)) is not None:
        warn_of_code_page(data, stray, path)
    return decode(data).replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def open_utf8(path: Path, most_bytes: int = MOST_STREAM_BYTES) -> Iterator[BinaryIO]:
    """Without a byte-order mark, and with UTF-16 and UTF-32 recoded. Other bytes pass as they are."""
    with as_stream(_as_utf8(path, read_chunks(path, most_bytes))) as stream:
        yield stream


def line_blocks(path: Path, size: int = 8 << 20, most_bytes: int = MOST_STREAM_BYTES) -> Chunks:
    """What `open_utf8` gives, in blocks of whole lines. The lines before any damage come before CutShort."""
    held: list[bytes] = []
    length = 0
    try:
        with closing(_as_utf8(path, read_chunks(path, most_bytes))) as chunks:
            for chunk in chunks:
                length += len(chunk)
                if length >= size and (end := _end_of_lines(chunk)):
                    yield b"".join([*held, chunk[:end]])
                    held, length, chunk = [], len(chunk) - end, chunk[end:]
                held.append(chunk)
    except CutShort:
        rest = b"".join(held)
        if end := _end_of_lines(rest):
            yield rest[:end]
        raise
    if length:
        yield b"".join(held)


def decode(data: bytes) -> str:
    """As UTF-8, and any byte that is not UTF-8 as Windows-1252."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return _STRAY.sub(lambda stray: _WESTERN[stray[0]], data.decode(errors="surrogateescape"))


def first_stray_byte(data: bytes) -> int | None:
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def warn_of_code_page(data: bytes, stray: int, path: Path, first_line: int = 1) -> None:
    before = re.split(rb'[,;"\t\r\n]', data[max(0, stray - 30) : stray])[-1]
    after = re.split(rb'[,;"\t\r\n]', data[stray : stray + 30])[0]
    warn(
        f"{path}, line {first_line + count_breaks(data[:stray])}: this is not UTF-8, and a file does not say "
        f"which code page it is in. It is read as Windows-1252, which gives {quoted(decode(before + after))}."
        " If that is wrong, save the file with the encoding UTF-8."
    )


def require_text(data: bytes, path: Path) -> None:
    if b"\0" in data:
        raise InputError(f"{path} is not a text file: it holds zero bytes. Save it as text, in UTF-8.")


def _end_of_lines(data: bytes) -> int:
    # A return at the very end may be half of a line break.
    return (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)


def _as_utf8(path: Path, chunks: Chunks) -> Chunks:
    with closing(chunks):
        start = b""
        while len(start) < 4 and (chunk := next(chunks, b"")):
            start += chunk
        # JSON's rule suits any text that has a byte-order mark or begins in ASCII.
        encoding = json.detect_encoding(start) if start[:4].strip(b"\0") else "utf-8"
        if encoding.startswith("utf-8"):
            yield from filter(None, chain([start.removeprefix(codecs.BOM_UTF8)], chunks))
            return
        try:
            yield from (text.encode() for text in codecs.iterdecode(chain([start], chunks), encoding))
        except UnicodeError as error:
            raise InputError(
                f"{path} begins as {encoding[:6].upper()} text, but is damaged or goes on in another "
                "encoding. Save it again, in UTF-8."
            ) from error
