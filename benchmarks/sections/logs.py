"""Times `popray import logs` on large synthetic logs. The temporary folder needs 5 GB free."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from benchmarks import page
from benchmarks.commands import call, popray
from benchmarks.journal import Figures, Saved
from benchmarks.processes import Failed
from benchmarks.samples.synthetic_logs import requests, write_log
from benchmarks.trials import Places, Trial

_LINES, _CONTENTS, _SITES = 10_000_000, 1_000_000, 40
_FORMATS = {"combined": "Apache's combined format", "cloudflare": "Cloudflare's JSON lines"}


def trials(places: Places) -> Iterator[Trial]:
    for format in _FORMATS:
        yield Trial(f"logs {format}", 50, partial(_import, format))


def write_and_count(log: str, format: str) -> Figures:
    """Returns the demand in the log."""
    demand = {"requests": 0, "bytes": 0}

    def counted() -> Iterator[pa.Table]:
        for table in requests(_LINES, _CONTENTS, _SITES, day=0):
            served = table.filter((pc.field("method") == "GET") & (pc.field("status") < 300))
            demand["requests"] += len(served)
            demand["bytes"] += pc.sum(served["bytes"]).as_py()
            yield table

    write_log(Path(log), format, counted())
    return {"demand": demand}


def _import(format: str) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "FRA.log")
        written = call(write_and_count, log, format)["demand"]
        imported = popray("import", "logs", log, f"--out={scratch}/out")
        found = imported["read"]["demand"]
        if any(found[what] != total for what, total in written.items()):
            raise Failed(f"the import found {found}, but the log has {written}")
        return {"gb": log.stat().st_size / 1e9} | {key: imported[key] for key in ("wall_seconds", "peak_mb")}


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    rows = [
        [title, f"{run['gb']:.1f}", f"{run['wall_seconds']:.0f}", f"{run['peak_mb']:,.0f}"]
        for format, title in _FORMATS.items()
        for run in [saved[f"logs {format}"]]
    ]
    return {"logs": page.table([f"{_LINES:,} lines", "GB", "seconds", "peak MB"], rows)}
