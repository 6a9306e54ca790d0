"""Replacing the files of a local folder in one step, so that it is always whole or as it was."""

import ctypes
import glob
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from popray.common.locks import folder_lock
from popray.io.folders.atomic import sync

STAGING_PREFIX = ".popray-writing-"  # names a staging folder, whether local or remote
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # RENAME_SWAP on macOS is also 2


@contextmanager
def replacing(
    folder: Path, outdated: Callable[[], Collection[str]], last: str | None = None
) -> Iterator[Path]:
    """Yield an empty staging folder. If the block succeeds, its files replace the `outdated` of `folder`.

    `outdated` is called while no other popray can replace them, and may refuse by raising.
    """
    folder = folder.resolve()  # it may be a symlink to a folder that does not exist yet
    folder.parent.mkdir(parents=True, exist_ok=True)
    prefix, is_fixed = f"{STAGING_PREFIX}{folder.name[:40]}-", _cannot_be_renamed(folder)
    home = folder if is_fixed else folder.parent
    scratch = tempfile.TemporaryDirectory(prefix=prefix, dir=home, ignore_cleanup_errors=True)
    with scratch, folder_lock(Path(scratch.name)):  # which shows other runs that it is in use
        (staging := Path(scratch.name, "new")).mkdir()
        yield staging
        for path in filter(Path.is_file, staging.rglob("*")):
            sync(path)
        if not folder.exists():
            with suppress(OSError):  # another run may be first
                staging.rename(folder)
        with folder_lock(folder):
            if staging.exists():
                old = {*outdated(), *os.listdir(staging)} & {*os.listdir(folder)}
                if is_fixed or not _swap_in(staging, folder, old):
                    _move_in(staging, folder, old, last)
            for left in (*home.glob(f"{glob.escape(prefix)}????????"), *folder.glob(f"{STAGING_PREFIX}*")):
                with suppress(OSError), folder_lock(left, wait=False) as is_locked:
                    if is_locked and any(left.iterdir()):  # an empty one may be about to be locked
                        shutil.rmtree(left)


def _cannot_be_renamed(folder: Path) -> bool:
    """Whether it is a mount point, or is in a folder that is not ours to change."""
    mounts = Path("/proc/self/mountinfo")  # unlike `ismount`, this knows of bind mounts
    is_listed = mounts.exists() and b" %b " % bytes(folder) in mounts.read_bytes().replace(rb"\040", b" ")
    return folder.exists() and (is_listed or os.path.ismount(folder) or not os.access(folder.parent, os.W_OK))


def _swap_in(staging: Path, folder: Path, old: set[str]) -> bool:
    """False, with nothing changed, if the system cannot exchange two folders, or a subfolder must stay."""
    kept = [folder / name for name in {*os.listdir(folder)} - old if not name.startswith(STAGING_PREFIX)]
    with ExitStack() as stack:
        try:
            stand_in = shutil.copytree(staging, staging.with_name("stand-in"), copy_function=os.link)
            for path in kept:
                os.link(path, stand_in / path.name, follow_symlinks=False)
            shutil.copystat(folder, stand_in)
            stack.enter_context(folder_lock(stand_in))
            _exchange(stand_in, folder)
        except OSError:
            return False
        # The output is in place. Update the original folder too and swap it back, as a shell may be in it.
        _move_in(staging, stand_in, old, None)
        _exchange(stand_in, folder)
    return True


def _move_in(staging: Path, folder: Path, old: set[str], last: str | None) -> None:
    """File by file, but never mixing old with new. The file `last` is there only when all are."""
    aside = Path(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=folder))  # after a kill, it shows whose they are
    if last is not None:
        (aside / last).touch()
    for name in sorted(old, key=lambda name: name != last):
        os.replace(folder / name, aside / name)
    for name in sorted(os.listdir(staging), key=lambda name: name == last):
        os.replace(staging / name, folder / name)
    shutil.rmtree(aside, ignore_errors=True)


def _exchange(one: Path, other: Path) -> None:
    name = {"linux": "renameat2", "darwin": "renameatx_np"}.get(sys.platform)
    call = name and getattr(ctypes.CDLL(None, use_errno=True), name, None)
    here = _AT_FDCWD if sys.platform == "linux" else -2
    if not call or call(here, os.fsencode(one), here, os.fsencode(other), _RENAME_EXCHANGE):
        raise OSError(ctypes.get_errno(), f"cannot exchange {one} and {other}")
