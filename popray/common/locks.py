"""A lock between processes, where the file system has one."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock


@contextmanager
def lock_if_possible(path: Path, timeout: float = -1) -> Iterator[None]:
    """Raises TimeoutError if another process holds it for so many seconds.

    Some NFS and Lustre mounts have no locks. The block then runs unlocked.
    """
    if _has_locks(path.parent):
        with FileLock(path, timeout):
            yield
    else:
        yield


def _has_locks(folder: Path) -> bool:
    """Tried on a file of our own: depending on its release, filelock would fail or wait for ever."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
