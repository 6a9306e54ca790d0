"""Temporary files that carry jobs to actors on this machine.

Sent through the host and Ray's object store, a job is copied many times, at about 5 ms a megabyte. A file
that is overwritten in place stays in the page cache and costs two copies; Ray carries only its path.
"""

import itertools
import pickle
from pathlib import Path
from typing import Any

from popray.popmusic.pool import Job
from popray.runtime.pickling import pack, pack_into


class JobFileStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._serials = itertools.count()
        self._free: list[Path] = []
        self._in_use: dict[int, Path] = {}

    def pack(self, job: Job) -> bytes:
        """Write `job` to a file, and return a small pickle that loads it. Valid until `release`."""
        path = self._free.pop() if self._free else self._folder / f"job-{next(self._serials)}"
        self._in_use[job.number] = path
        try:
            with path.open("r+b" if path.exists() else "wb") as file:
                pack_into(file, job)  # no need to truncate: unpickling stops at the end of this job
        except OSError:  # a full disk
            return pack(job)
        return pickle.dumps(_FileReference(str(path)))

    def release(self, number: int) -> None:
        self._free.append(self._in_use.pop(number))


class _FileReference:
    """Unpickles as the contents of the file at `path`."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (self._path,)


def _load(path: str) -> Any:
    with open(path, "rb") as file:
        return pickle.load(file)
