"""Writing `events.parquet`, from which anyone can price a policy again."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from popray.common.arrays import Records
from popray.replaying.disks import ACTIONS

EVENTS = "events.parquet"
_SCHEMA = pa.schema(
    [("after", pa.int64()), *((name, pa.string()) for name in ("action", "server", "content"))]
)
_GROUP_ROWS = 1 << 17


class EventFile:
    def __init__(self, folder: Path, servers: pa.Array, contents: pa.Array) -> None:
        folder.mkdir()
        self._writer = pq.ParquetWriter(folder / EVENTS, _SCHEMA, compression="zstd")
        self._names = {"action": pa.array(ACTIONS), "site": servers, "content": contents}
        self._pending: list[Records] = []
        self._rows = 0

    def add(self, events: Records) -> None:
        self._pending.append(events)
        self._rows += len(events)
        if self._rows >= _GROUP_ROWS:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if self._rows > 0:
            events = np.concatenate(self._pending)
            named = [names.take(np.ascontiguousarray(events[field])) for field, names in self._names.items()]
            self._writer.write_table(
                pa.table([np.ascontiguousarray(events["after"]), *named], schema=_SCHEMA)
            )
        self._pending, self._rows = [], 0
