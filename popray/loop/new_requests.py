"""The requests that the logs have gained since the last turn, for files that the origin has."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from popray.common.arrays import Longs, Records
from popray.common.formatting import counted
from popray.errors import InputError
from popray.forecasting.window import NamedContents
from popray.importers.logs.errors import NoDemandError
from popray.importers.logs.request_log import RequestLog, request_log
from popray.importers.logs.steps import UserInputs, scanned_logs
from popray.io.text.name_lookup import find_names
from popray.io.text.names import quoted_list
from popray.loop.config import LoopConfig
from popray.loop.log_tails import LogTails, Position

_MANY_REQUESTS, _LEAST_KNOWN = 100, 0.1


@dataclass
class NewRequests:
    """Contents are numbered as in the origin's listing, and sites as in the network."""

    positions: list[Position]
    lines: int = 0
    untold_until: float = -np.inf  # the time of the last line that could be another site's fetch
    answered: Counter[tuple[int, int]] = field(default_factory=Counter)  # bytes, by site and answering server
    _log: tuple[RequestLog, Longs, Longs] | None = None

    def blocks(self) -> Iterator[Records]:
        if self._log is not None:
            log, content, site = self._log
            for block in log.blocks():
                block["content"], block["site"] = content[block["content"]], site[block["site"]]
                yield block[block["content"] >= 0]


@contextmanager
def new_requests(
    config: LoopConfig,
    inputs: UserInputs,
    servers: list[str],
    originals: NamedContents,
    read: list[Position],
    now: float,
) -> Iterator[NewRequests]:
    number = {name: at for at, name in enumerate(servers)}

    def number_of(label: str) -> int:
        return number[row.name] if (row := inputs.site_table.row_of(label)) else number.get(label, -1)

    sizes = pa.table({"name": originals.names, "bytes": np.round(originals.size_mb * 1e6)})
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="popray-"))
        tails, scanned = LogTails(read, Path(folder), now), None
        try:
            with suppress(NoDemandError):
                if paths := config.log_paths():
                    scanned = stack.enter_context(
                        scanned_logs(paths, replace(inputs, sizes=sizes), narrow=tails.of)
                    )
        except InputError as error:
            raise InputError(str(error).replace(folder, "the new lines of ")) from None
        if scanned is None:
            yield NewRequests(tails.positions)
            return
        log, stats = stack.enter_context(request_log(scanned.catalogue)), scanned.stats
        if unknown := [name for name in scanned.servers if number_of(name) < 0]:
            raise InputError(
                f"the logs have requests at {quoted_list(unknown)}, which {config.sites} lacks. Give each a "
                "row, with disk_mb 0 if it is to hold nothing."
            )
        content = find_names(log.names, originals.names).astype(np.int64)
        new = NewRequests(tails.positions, stats.lines.total(), stats.untold_until)
        new._log = log, content, np.array([number_of(name) for name in scanned.servers])
        for (label, server), sent in stats.answered.items():
            if min(pair := (number_of(label), number_of(server))) >= 0:
                new.answered[pair] += sent
        known = sum(block["requests"].sum() for block in new.blocks())
        if log.requests >= _MANY_REQUESTS and known < _LEAST_KNOWN * log.requests:
            raise InputError(
                f"the origin's store has files for only {known:,} of {counted(log.requests, 'request')}. "
                f"The logs name {quoted_list(log.names.filter(content < 0)[:2].to_pylist())}, and it has "
                f"{quoted_list(originals.names[:2].to_pylist()) or 'none'}. Give it the folder that its "
                "server has as /."
            )
        yield new
