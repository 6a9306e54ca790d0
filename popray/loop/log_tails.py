"""The part of each log that no earlier turn has read.

A log is known by how it begins, not by its name, so it may be renamed, compressed or copied by a rotation.
"""

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from popray.importers.logs.log_files import LogFile
from popray.io.input_errors import warn
from popray.io.text.streams import TruncatedFileError, first_lines, is_parquet, line_blocks

_HEAD_BYTES, _BLOCK_BYTES = 4096, 1 << 22
_REMEMBERED_SECONDS = 60 * 86_400  # for which a log that has gone is not read again if it comes back
# Comments, and a line with the names of columns, which unlike a request has no time.
_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?(?:(?:#.*|sep=.|)\r?\n)*(?:(?!.*(?:\d\d:\d\d|\d{9})).*\n)?")


class Position(NamedTuple):
    """How far one log has been read."""

    head_bytes: int
    head_hash: str  # of so many bytes at its beginning
    read: int  # bytes when unpacked, or a Parquet file's rows
    stamps: list[str]  # the paths, sizes and times of the files that had nothing more
    seen_at: float


class LogTails:
    def __init__(self, positions: Iterable[Position], folder: Path, now: float) -> None:
        """The tails are written into `folder`, each under its log's own path."""
        self.positions = [one for one in positions if one.seen_at > now - _REMEMBERED_SECONDS]
        self._folder, self._now = folder, now

    def of(self, files: list[LogFile]) -> list[LogFile]:
        unchanged = {stamp: at for at, one in enumerate(self.positions) for stamp in one.stamps}
        self._places = {(one.head_bytes, one.head_hash): at for at, one in enumerate(self.positions)}
        self.positions, tails = [one._replace(stamps=[]) for one in self.positions], []
        for file in files:
            with suppress(FileNotFoundError):  # it was rotated just now, and the next turn will find it
                status, path = file.path.stat(), file.path.absolute()
                stamp = f"{path} {status.st_size} {status.st_mtime_ns}"
                tail = self._folder / path.resolve().relative_to(path.anchor).with_name(path.name)
                if (at := unchanged.get(stamp)) is None and (at := self._copy_tail(file, tail)) is None:
                    continue
                self.positions[at].stamps.append(stamp)
                self.positions[at] = self.positions[at]._replace(seen_at=self._now)
                tails += [replace(file, path=tail, is_explicit=False)] * tail.exists()
        return tails

    def _copy_tail(self, file: LogFile, tail: Path) -> int | None:
        """Returns the place of its position, or None if the file has to wait."""
        tail.parent.mkdir(parents=True, exist_ok=True)
        try:
            if is_parquet(file.path):
                rows = pq.ParquetFile(file.path).read()
                head = "".join(f"{row}\n" for row in rows[:20].to_pylist()).encode()[:_HEAD_BYTES]
                at, start = self._find(head)
                if (end := len(rows)) > start:
                    pq.write_table(rows[start:], tail)
            else:
                beginning = first_lines(file.path)
                head = beginning[: beginning.rfind(b"\n") + 1][:_HEAD_BYTES]
                (at, start), header = self._find(head), _HEADER.match(beginning)
                if header is None or header.end() >= beginning.rfind(b"\n") + 1:
                    return None
                end = _copy_lines(file.path, tail, start, header[0] if start else b"")
        except (TruncatedFileError, pa.ArrowInvalid):
            tail.unlink(missing_ok=True)
            warn(
                f"{file.path} is cut short, perhaps because it is being written. It is left for a later turn."
            )
            return None
        if at is None:
            at = len(self.positions)
            self.positions.append(Position(len(head), _hash(head), 0, [], self._now))
            self._places[len(head), _hash(head)] = at
        self.positions[at] = self.positions[at]._replace(read=max(start, end))
        return at

    def _find(self, head: bytes) -> tuple[int | None, int]:
        """A log that was short when it was first read is known by fewer bytes."""
        ends = [len(head), *(found.end() for found in re.finditer(b"\n", head))]
        places = (self._places.get((end, _hash(head[:end]))) for end in sorted(ends, reverse=True))
        at = next((at for at in places if at is not None), None)
        return at, 0 if at is None else self.positions[at].read


def _copy_lines(log: Path, tail: Path, start: int, header: bytes) -> int:
    """The whole lines from `start` on. Returns where they end."""
    end = start
    with pa.output_stream(tail, compression="zstd") as file:
        file.write(header)
        for block in line_blocks(log, _BLOCK_BYTES, skip=start):
            if block[-1] != ord("\n"):  # a last line may be half written
                block = block[: block.to_pybytes().rfind(b"\n") + 1]
            end += file.write(block)
    if end == start:
        tail.unlink()
    return end


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
