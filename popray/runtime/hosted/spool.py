"""Handing jobs to actors on this machine through files.

Through the host and Ray's object store, a job is copied over and over, at about 5 ms a megabyte. A file
that is overwritten in place stays in the page cache and costs two copies; Ray carries only its name.
"""

import itertools
import pickle
from pathlib import Path
from typing import Any

from popray.popmusic.pool import Job
from popray.runtime.parcels import pack, pack_into


class Spool:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._serials = itertools.count()
        self._free: list[Path] = []
        self._taken: dict[int, Path] = {}

    def pack(self, job: Job) -> bytes:
        """A parcel that unpacks to `job` until its number is released."""
        path = self._free.pop() if self._free else self._folder / f"job-{next(self._serials)}"
        self._taken[job.number] = path
        try:
            with path.open("r+b" if path.exists() else "wb") as file:
                pack_into(file, job)  # whatever an earlier job left beyond its end is never read
        except OSError:  # a full disk
            return pack(job)
        return pickle.dumps(_Stored(str(path)))

    def release(self, number: int) -> None:
        self._free.append(self._taken.pop(number))


class _Stored:
    def __init__(self, path: str) -> None:
        self._path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (self._path,)


def _load(path: str) -> Any:
    with open(path, "rb") as file:
        return pickle.load(file)
