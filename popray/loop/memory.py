"""What one turn leaves for the next, in one file that is replaced as a whole."""

import json
import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from popray.common.arrays import Records
from popray.errors import InputError
from popray.importers.logs.request_log import REQUEST
from popray.io.folders.atomic import remove_leftovers, write_atomically
from popray.loop.log_tails import Position

FILE, _FORMAT = "state.npz", 1
_LEARNT = "learnt."


@dataclass
class Memory:
    """The forecast has been learnt up to `settled`. Later requests are kept, since more may yet join them."""

    timing: list[int] = field(default_factory=list)  # the period and the horizon's periods
    servers: list[str] = field(default_factory=list)
    contents: list[str] = field(default_factory=list)  # those of `learnt` come first
    versions: list[str] = field(default_factory=list)  # [content] at the origin
    learnt: dict[str, np.ndarray] = field(default_factory=dict)
    settled: float = -math.inf
    recent: Records = field(default_factory=lambda: np.zeros(0, REQUEST))
    requests: float = 0.0  # read so far
    positions: list[Position] = field(default_factory=list)
    changed: dict[str, list[float]] = field(default_factory=dict)  # content -> when, and excluded until when
    held: dict[str, list[str]] = field(default_factory=dict)  # site -> the contents that popray has there
    routed_since: float = math.inf  # sites have been fetching from each other
    traffic_level: float = 1.0  # the share of the usual requests that a forced turn has accepted
    saving_forecast: float | None = None

    def save(self, folder: Path) -> None:
        plain = {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name not in ("learnt", "recent")
        }
        text = np.frombuffer(json.dumps(plain | {"format": _FORMAT}).encode(), np.uint8)
        learnt = {_LEARNT + key: array for key, array in self.learnt.items()}
        remove_leftovers(folder / FILE)
        with write_atomically(folder / FILE) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, json=text, recent=self.recent, **learnt)


def read_memory(folder: Path) -> Memory:
    if not (path := folder / FILE).exists():
        return Memory()
    try:
        with np.load(path) as saved:
            plain = json.loads(saved["json"].tobytes())
            if plain.pop("format") > _FORMAT:
                raise InputError(f"{path} is from a later popray. Upgrade this one.")
            plain["positions"] = [Position(*cells) for cells in plain["positions"]]
            learnt = {key.removeprefix(_LEARNT): saved[key] for key in saved if key.startswith(_LEARNT)}
            return Memory(**plain, learnt=learnt, recent=saved["recent"].astype(REQUEST))
    except InputError:
        raise
    except (BadZipFile, EOFError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is damaged. Delete it, and the next turn will read all the logs again."
        ) from None
