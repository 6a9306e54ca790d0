"""A replay's folder: `replay.json`, the costs of each period, and each policy's events."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from popray.errors import InputError
from popray.io.folders.output import FolderKind, is_our_summary
from popray.io.instance.settings_file import require_known_format
from popray.replaying.event_file import EVENTS
from popray.replaying.options import POLICIES

REPLAY = FolderKind(
    "an earlier replay",
    ("periods",),
    "replay.json",
    is_our_summary,
    endings=("parquet",),
    subfolders=dict.fromkeys(POLICIES, frozenset([EVENTS])),
)
PERIODS = "periods.parquet"
PERIOD_SCHEMA = pa.schema(
    [
        *(("policy", pa.string()), ("end", pa.timestamp("s", "UTC"))),
        *((name, pa.float64()) for name in ("delivery", "pushes", "origin_mb")),
        *((name, pa.float64()) for name in ("forecast_error", "same_as_last_time_error")),
    ]
)


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What each policy would have cost on a log, in MB × ms."""

    folder: Path
    periods: pa.Table  # a row for each policy and period, from the warm-up's end
    _summary: dict[str, Any]

    @property
    def policies(self) -> dict[str, dict[str, Any]]:
        """Each policy's `total`, `delivery`, `pushes` and other figures."""
        return dict(self._summary["policies"])

    def summary(self) -> dict[str, Any]:
        """The contents of `replay.json`."""
        return dict(self._summary)

    def __repr__(self) -> str:
        return f"<Replay: {', '.join(self.policies)}, in {self.folder}>"


def read_replay(folder: Path) -> Replay:
    try:
        summary = json.loads((folder / REPLAY.marker).read_bytes())
        require_known_format(summary["format"], f"{folder / REPLAY.marker}: ")
        if not all(policy["total"] >= 0 for policy in summary["policies"].values()):
            raise ValueError("a total is negative")
        return Replay(folder, pq.read_table(folder / PERIODS).select(PERIOD_SCHEMA.names), summary)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"The replay in {folder} is damaged ({error}). Run `popray replay` again."
        ) from error
