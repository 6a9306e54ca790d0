"""Atomic file writes: a reader, or a crash, sees the old file or the new one, never a partial file."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds."""
    target = Path(path)
    # Beside the target, because a rename is atomic only within one file system.
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        sync(temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def sync(path: Path) -> None:
    with path.open("r+b") as file:  # Windows syncs only what is open for writing
        os.fsync(file.fileno())


def leftovers(path: Path) -> list[Path]:
    """The temporary files left by a process that was killed while writing `path`."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.????????.tmp"))


def remove_leftovers(path: Path) -> None:
    for leftover in leftovers(path):
        leftover.unlink(missing_ok=True)
