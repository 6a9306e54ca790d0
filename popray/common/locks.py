"""Locks between processes, where the file system has them."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock

from popray.errors import PoprayError

_HELD: set[tuple[int, int, int]] = set()  # thread, device and inode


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


@contextmanager
def folder_lock(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Locks the folder itself, so no file is left. Yields False, with no lock, where that cannot be done.

    Without `wait`, raises BlockingIOError if another thread or process holds it.
    """
    with ExitStack() as stack:
        try:
            while not _lock_folder(folder, wait, stack):
                stack.close()
            is_locked = True
        except BlockingIOError:
            raise
        except (ImportError, OSError):
            is_locked = False
        yield is_locked


@contextmanager
def alone_in(place: Path, refusal: type[PoprayError] = PoprayError) -> Iterator[None]:
    """Lock a file or folder for as long as a command works with it, or refuse at once."""
    with ExitStack() as stack:
        try:
            stack.enter_context(folder_lock(place, wait=False))
        except BlockingIOError:
            raise refusal(f"Another popray is at work in {place}. Wait for it to finish.") from None
        yield


def _lock_folder(folder: Path, wait: bool, stack: ExitStack) -> bool:
    """False if another folder has taken its place meanwhile."""
    import fcntl

    stack.callback(os.close, opened := os.open(folder, os.O_RDONLY))
    status = os.fstat(opened)
    if (holder := (threading.get_ident(), status.st_dev, status.st_ino)) not in _HELD:
        fcntl.flock(opened, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        _HELD.add(holder)
        stack.callback(_HELD.discard, holder)
    return os.path.samestat(status, os.stat(folder))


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
