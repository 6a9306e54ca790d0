"""Folders on any of pyarrow's file systems. Files are staged locally, so no reader or writer knows."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from weakref import WeakKeyDictionary

import pyarrow as pa
import pyarrow.fs

from popray.errors import InputError
from popray.io.folders.uris import Place, Uri
from popray.io.input_errors import STAND_IN

STAGING = ".popray-writing-"  # begins the name of whatever is not yet complete, here and on a local disk
CHECK_THE_URI = "Check the URI and this machine's credentials for it."
_BLOCK = 8 << 20
# To open one can mean asking a server for the region and another for credentials.
_OPEN: WeakKeyDictionary[Uri, tuple[pyarrow.fs.FileSystem, str]] = WeakKeyDictionary()


class RemoteFolder:
    """Every failure is an OSError, whose text holds no credentials."""

    def __init__(self, uri: Uri) -> None:
        self._uri = uri
        with self._scrubbed():
            self._system, self._root = _opened(uri)

    def entries(self, within: str = "") -> dict[str, bool]:
        """Each name, and whether it is a file's. A folder that does not exist is empty."""
        selector = pyarrow.fs.FileSelector(f"{self._root}/{within}".rstrip("/"), allow_not_found=True)
        with self._scrubbed():
            return {info.base_name: info.is_file for info in self._system.get_file_info(selector)}

    def download(self, name: str, target: Path) -> None:
        with (
            self._scrubbed(),
            self._system.open_input_stream(f"{self._root}/{name}", compression=None) as source,
            target.open("wb") as file,
        ):
            shutil.copyfileobj(source, file, _BLOCK)

    def upload(self, source: Path) -> None:
        """Replace the file of that name, whole or not at all."""
        with self.staged([source]) as staging:
            self.move(f"{staging}/{source.name}", source.name)

    @contextmanager
    def staged(self, files: Collection[Path]) -> Iterator[str]:
        """Give the name of a hidden folder that holds these files, to be moved out of it.

        Even an object store needs this: it publishes a stream that is closed half written.
        """
        staging = STAGING + secrets.token_hex(4)
        try:
            with self._scrubbed():
                self._system.create_dir(f"{self._root}/{staging}")
                for path in files:
                    name = f"{self._root}/{staging}/{path.name}"
                    with path.open("rb") as file, self._system.open_output_stream(name, None) as target:
                        shutil.copyfileobj(file, target, _BLOCK)
        except BaseException:
            self.discard(staging)
            raise
        yield staging
        # Kept if the block fails: a half-replaced folder is known for popray's by what is still in here.
        self.discard(staging)

    def move(self, name: str, new_name: str) -> None:
        with self._scrubbed():
            self._system.move(f"{self._root}/{name}", f"{self._root}/{new_name}")

    def delete(self, name: str) -> None:
        with self._scrubbed(), suppress(FileNotFoundError):
            self._system.delete_file(f"{self._root}/{name}")

    def discard(self, staging: str) -> None:
        with suppress(OSError, pa.ArrowException):  # the next complete run clears what is left
            self._system.delete_dir(f"{self._root}/{staging}")

    @contextmanager
    def _scrubbed(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, ImportError, pa.ArrowException) as error:
            # Not chained: a traceback would print the original, which may quote the whole URI.
            raise OSError(None, self._uri.scrub(str(error)).strip().rstrip(".")) from None


def _opened(uri: Uri) -> tuple[pyarrow.fs.FileSystem, str]:
    if uri.within is not None:
        parent, name = uri.within
        system, root = _opened(parent)
        return system, f"{root}/{name}"
    if (opened := _OPEN.get(uri)) is None:
        system, root = pyarrow.fs.FileSystem.from_uri(uri.text)
        opened = _OPEN[uri] = system, root.rstrip("/")
    return opened


def holds(place: Place, name: str) -> bool:
    return (place / name).exists() if isinstance(place, Path) else name in RemoteFolder(place).entries()


def names_in(place: Place) -> set[str]:
    """Of files and folders. A folder that does not exist is empty."""
    if isinstance(place, Uri):
        return set(RemoteFolder(place).entries())
    try:
        return set(os.listdir(place))
    except FileNotFoundError:
        return set()


def remove(place: Place, name: str) -> None:
    if isinstance(place, Path):
        (place / name).unlink(missing_ok=True)
    else:
        RemoteFolder(place).delete(name)


@contextmanager
def stand_in(uri: Uri) -> Iterator[Path]:
    """Give an empty temporary folder. Complaints about it, or about its files, name the URI instead."""
    with tempfile.TemporaryDirectory(prefix="popray-") as folder:
        shown = str(uri).rstrip("/")
        before = STAND_IN.get()
        STAND_IN.set((folder, shown))
        try:
            yield Path(folder)
        except InputError as error:
            raise InputError(str(error).replace(folder, shown)) from None
        finally:
            STAND_IN.set(before)


@contextmanager
def readable(place: Place, names: Collection[str]) -> Iterator[Path]:
    """Give a local folder with those of these files that `place` has: itself, if it is one."""
    if isinstance(place, Path):
        yield place
        return
    with stand_in(place) as local:
        try:
            remote = RemoteFolder(place)
            found = remote.entries()
            for name in found.keys() & set(names):
                remote.download(name, local / name)
        except OSError as error:
            raise InputError(f"cannot read {place}: {error.strerror}. {CHECK_THE_URI}") from None
        if not found:
            raise InputError(f"{place} does not exist, or is empty. Give the folder that holds the tables.")
        yield local


@contextmanager
def writable(place: Place, names: Collection[str], last: str | None = None) -> Iterator[Path]:
    """Give a local folder, whose files then take the place of all of `names`: itself, if it is one."""
    if isinstance(place, Path):
        yield place
        return
    with stand_in(place) as local:
        yield local
        remote, fresh = RemoteFolder(place), {path.name: path for path in local.iterdir()}
        before = remote.entries()
        with remote.staged(fresh.values()) as staging:
            if last in before:  # a folder that has this file is complete
                remote.delete(str(last))
            for name in (before.keys() & set(names)) - fresh.keys():
                remote.delete(name)
            for name in sorted(fresh, key=lambda name: name == last):
                remote.move(f"{staging}/{name}", name)
        for name in before:
            if name.startswith(STAGING):
                remote.discard(name)
