"""A temporary file of compressed row batches, so that memory use does not grow with the logs' length."""

from collections.abc import Iterator
from typing import IO

import pyarrow as pa

_WRITE_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def serialise_rows(rows: pa.RecordBatch) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema, options=_WRITE_OPTIONS) as writer:
        writer.write_batch(rows)
    return sink.getvalue()


class RowSpool:
    """Add batches made by `serialise_rows`, then iterate over them any number of times."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lengths: list[int] = []

    def add(self, rows: pa.Buffer) -> None:
        self._file.write(rows)
        self._lengths.append(len(rows))

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        self._file.seek(0)
        for length in self._lengths:
            yield pa.ipc.open_stream(self._file.read(length)).read_next_batch()
