"""Text files as UTF-8, whatever their compression and encoding, within the limits on size."""

import codecs
import io
import json
import os
import re
import stat
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from xopen import xopen

from popray.errors import InputError
from popray.io.input_errors import as_input_error, warn
from popray.io.limits import MAX_LINE_BYTES, MAX_STREAM_BYTES, MAX_TEXT_BYTES, SPLIT_REMEDY, require_at_most

GARBLED = "\ufffd\ufdd0"  # stands for letters of an unknown code page; U+FDD0 is in no real text
ZIP = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": "gz",
    b"\x28\xb5\x2f\xfd": "zst",
    b"\x50\x2a\x4d\x18": "zst",  # as pzstd begins
    b"\xfd7zXZ\x00": "xz",
    **{b"BZh%d1AY" % level: "bz2" for level in range(1, 10)},
}
_UNPACKED_AT_ONCE = 1 << 17  # bytes; a read that meets damage gives nothing
_UNSUPPORTED = {
    ZIP: "a zip archive, or a workbook other than a whole .xlsx. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save the sheet as CSV or .xlsx",
}
# Western names have neither three accented letters in a row, nor these signs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x83\x86-\x89\x8b\x8d\x8f\x90\x9b\x9d\x9f\xb3\xb9]")


class TruncatedFileError(InputError):
    """A compressed file is truncated or damaged. The data read before this error is valid."""


def signature(path: Path) -> bytes:
    with as_input_error(f"cannot read {path}", "Check the path."):
        if not stat.S_ISREG(mode := os.stat(path).st_mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}. Give an ordinary file.")
        with open(path, "rb") as file:
            return file.read(8)


def is_parquet(path: Path) -> bool:
    return signature(path).startswith(b"PAR1\x15")


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    with _open_utf8(path) as file:
        data = file.read(max_bytes + 1)
    require_at_most(len(data), max_bytes, "or more bytes", path, SPLIT_REMEDY)
    require_text(data, path)
    return decode(data, path).replace("\r\n", "\n").replace("\r", "\n")


def first_lines(path: Path, size: int = 1 << 16) -> bytes:
    with closing(line_blocks(path, size)) as blocks:
        return bytes(next(blocks, b""))


def line_blocks(
    path: Path, size: int, max_bytes: int = MAX_STREAM_BYTES, skip: int = 0
) -> Generator[pa.Buffer, None, None]:
    """Yield blocks of whole lines, each of about `size` bytes, after the first `skip` bytes.

    Bytes that are not UTF-8 stay as they are. The blocks are in Arrow's memory, which is reused, and so
    fills several times as fast as new `bytes`.
    """
    rest, total, is_over = b"", 0, False
    with _open_utf8(path) as file:
        most = _UNPACKED_AT_ONCE if signature(path).startswith((*_COMPRESSIONS,)) else size
        if skip:
            file.seek(skip, os.SEEK_CUR)
        while not is_over:
            view = memoryview(block := pa.allocate_buffer(len(rest) + size)).cast("B")
            view[: (filled := len(rest))] = rest
            try:
                while not is_over and filled < len(view):
                    filled += (read := file.readinto1(view[filled:][:most]))
                    is_over = not read
            finally:  # the lines before any damage are valid
                require_at_most(total + filled, max_bytes, "or more bytes", path, SPLIT_REMEDY)
                end = filled if is_over else _end_of_last_line(view[:filled])
                rest, total = bytes(view[end:filled]), total + end
                require_at_most(len(rest), MAX_LINE_BYTES, "or more bytes in a line", path, "Check the file.")
                yield from [block[:end]] * (end > 0)


def decode(data: bytes, path: Path | None = None) -> str:
    """Bytes that are not UTF-8 are Windows-1252, or else `GARBLED`. With a `path`, they cause a warning.

    Libraries that detect code pages need more text than a table's few names: they read São as Săo.
    """
    try:
        return data.decode()
    except UnicodeDecodeError:
        if path is not None:
            warn(f"{path} is not UTF-8, so it is read as Windows-1252. If that is wrong, save it as UTF-8.")
        return re.sub(rb"[\x80-\xff]+", _as_western, data).decode()


def require_text(data: bytes, path: Path) -> None:
    if b"\0" in data:
        raise InputError(f"{path} is not a text file: it contains NUL bytes. Save it as text, in UTF-8.")


def _as_western(found: re.Match[bytes]) -> bytes:
    if found[0].decode(errors="ignore").encode() == found[0]:  # a file may mix the two
        return found[0]
    return (GARBLED if _NOT_WESTERN.search(found[0]) else found[0].decode("cp1252")).encode()


def _end_of_last_line(data: memoryview) -> int:
    for start in range(len(data), 0, -(1 << 12)):
        some = bytes(data[(begin := max(0, start - (1 << 12) - 1)) : start])
        # A final "\r" may be the first half of "\r\n", so the search leaves out the last byte.
        if end := (some.rfind(b"\n") + 1) or (some.rfind(b"\r", 0, -1) + 1):
            return begin + end
    return 0


@contextmanager
def _open_utf8(path: Path) -> Iterator[Any]:
    start = signature(path)
    for kind in (kind for magic, kind in _UNSUPPORTED.items() if start.startswith(magic)):
        raise InputError(f"{path} is {kind}.")
    format = next((format for magic, format in _COMPRESSIONS.items() if start.startswith(magic)), None)
    try:
        file: Any
        with xopen(path, "rb", threads=0, format=format) if format else open(path, "rb") as file:
            # JSON's detection works for any text that has a byte-order mark or begins in ASCII.
            encoding = json.detect_encoding(file.peek(4)[:4]) if any(file.peek(4)[:4]) else "utf-8"
            if encoding.startswith("utf-8"):
                file.read(len(codecs.BOM_UTF8) * (encoding == "utf-8-sig"))
                yield file
            else:
                yield io.BufferedReader(
                    pa.transcoding_input_stream(pa.PythonFile(file, "r"), encoding, "utf8")
                )
    except (InputError, MemoryError):
        raise
    except UnicodeError as error:
        raise InputError(
            f"{path} begins as {encoding[:6].upper()} text, but is damaged or continues in another encoding. "
            "Save it again, in UTF-8."
        ) from error
    except Exception as error:  # each decompressor has errors of its own
        if format is None:
            raise InputError(f"cannot read {path}: {error}. Check the file.") from error
        raise TruncatedFileError(
            f"{path} is damaged or cut short ({error}). Copy or compress it again."
        ) from error
