"""Folders on any pyarrow file system. Files pass through a local folder, so other code sees only paths."""

import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

import pyarrow as pa
import pyarrow.fs

from popray.errors import InputError
from popray.io.folders.atomic import remove_leftovers, write_atomically
from popray.io.folders.replacing import STAGING_PREFIX, replacing
from popray.io.folders.uris import Location, Uri
from popray.io.input_errors import MIRRORED_URI, as_input_error

_GCS_RETRY_SECONDS = 15  # by default, Arrow tries an unreachable Google Cloud Storage for 15 minutes
URI_REMEDY = "Check the URI and this machine's credentials for it."
_LOCAL = pyarrow.fs.LocalFileSystem()
_LOCK = "lock"  # in the staging folder of the run that is moving its files in
_LOCK_SECONDS = 20  # a lock that has not been renewed for so long is that of a killed run
_ABANDONED_SECONDS = 3600  # likewise for a staging folder
Wanted = Collection[str] | Callable[[Collection[str]], set[str]]  # names, or what picks them from a folder's
# Cached, because opening a file system can take requests for its region and its credentials.
_FILESYSTEMS: WeakKeyDictionary[Uri, tuple[pyarrow.fs.FileSystem, str]] = WeakKeyDictionary()


class RemoteFolder:
    """Every failure is raised as an `OSError` whose message contains no credentials."""

    def __init__(self, uri: Uri) -> None:
        self._uri = uri
        with self._scrubbing():
            self._filesystem, self.root = _open_filesystem(uri)

    def entries(self, within: str = "") -> dict[str, bool]:
        """Map each entry's name to whether it is a file. A missing folder is treated as empty."""
        selector = pyarrow.fs.FileSelector(f"{self.root}/{within}".rstrip("/"), allow_not_found=True)
        with self._scrubbing():
            return {info.base_name: info.is_file for info in self._filesystem.get_file_info(selector)}

    def download(self, name: str, target: Path) -> None:
        with self._scrubbing():
            _copy(f"{self.root}/{name}", str(target), self._filesystem, _LOCAL)

    def upload(self, source: Path) -> None:
        """Atomically replace the remote file of the same name."""
        with self.staged([source]) as staging:
            self.move(f"{staging}/{source.name}", source.name)

    @contextmanager
    def staged(self, files: Collection[Path]) -> Iterator[str]:
        """Upload the files to a hidden staging folder, and yield its name so that they can be moved out.

        Even object stores need staging: they publish an upload whose stream is closed half-written.
        """
        staging = STAGING_PREFIX + secrets.token_hex(4)
        try:
            with self._scrubbing():
                for path in files:
                    self._write(path, f"{self.root}/{staging}")
        except BaseException:
            self.discard(staging)
            raise
        yield staging
        # Not reached if the block fails: the staged marker then identifies the folder as popray's.
        self.discard(staging)

    def move(self, name: str, new_name: str) -> None:
        source, target = f"{self.root}/{name}", f"{self.root}/{new_name}"
        with self._scrubbing():
            try:
                self._filesystem.move(source, target)
            except NotImplementedError:  # as on Azure Blob without a hierarchical namespace
                self._filesystem.copy_file(source, target)
                self._filesystem.delete_file(source)

    def lock(self, staging: str) -> None:
        """Wait until no other run is moving files in. Each announces itself and then looks for others."""
        with tempfile.TemporaryDirectory(prefix="popray-") as scratch, self._scrubbing():
            (path := Path(scratch, _LOCK)).touch()
            while True:
                self._write(path, f"{self.root}/{staging}")
                if not any(age < _LOCK_SECONDS for age in self._ages_of_others(staging, _LOCK).values()):
                    return
                self.delete(f"{staging}/{_LOCK}")
                time.sleep(secrets.randbelow(1000) / 1000)

    def abandoned(self, staging: str) -> list[str]:
        """The staging folders of killed runs, for the holder of the lock."""
        with self._scrubbing():
            locks, all_files = self._ages_of_others(staging, _LOCK), self._ages_of_others(staging, "")
        killed = [name for name, age in locks.items() if age >= _LOCK_SECONDS]
        return killed + [name for name, age in all_files.items() if age >= _ABANDONED_SECONDS]

    def _ages_of_others(self, staging: str, ending: str) -> dict[str, float]:
        """For each other staging folder, the seconds from its newest such file to ours, on the store."""
        times: dict[str, float] = {}
        for name in (name for name in self.entries() if name.startswith(STAGING_PREFIX)):
            for info in self._filesystem.get_file_info(pyarrow.fs.FileSelector(f"{self.root}/{name}", True)):
                if info.mtime and info.base_name.endswith(ending):
                    times[name] = max(times.get(name, 0.0), info.mtime.timestamp())
        now = times.pop(staging)
        return {name: now - then for name, then in times.items()}

    def check_write_access(self, scratch: Path) -> None:
        """Try all that saving here will need, in a staging folder. `scratch` is a local folder."""
        (probe := scratch / "probe").write_bytes(b"probe")
        self.entries()
        with self.staged([probe]) as staging:
            try:
                self.move(f"{staging}/probe", f"{staging}/moved")
                self.download(f"{staging}/moved", probe)
                self.delete(f"{staging}/moved")
            except BaseException:
                self.discard(staging)
                raise

    def delete(self, name: str) -> None:
        with self._scrubbing(), suppress(FileNotFoundError):
            self._filesystem.delete_file(f"{self.root}/{name}")

    def discard(self, staging: str) -> None:
        with suppress(OSError, pa.ArrowException):  # the next successful write removes leftovers
            self._filesystem.delete_dir(f"{self.root}/{staging}")

    def _write(self, path: Path, folder: str) -> None:
        """The folder is created only if the write fails without it.

        Object stores need none, and creating one there asks about the bucket and the folders above, which
        credentials that are limited to a prefix may not do.
        """
        write = partial(_copy, str(path), f"{folder}/{path.name}", _LOCAL, self._filesystem)
        try:
            write()
        except OSError as refusal:
            try:
                self._filesystem.create_dir(folder)
            except OSError:
                if not isinstance(refusal, FileNotFoundError):
                    raise refusal from None
                raise
            write()

    @contextmanager
    def _scrubbing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, ImportError, pa.ArrowException) as error:
            # Not chained: a traceback would print the original, which may quote the whole URI.
            raise OSError(None, self._uri.scrub(str(error)).strip().rstrip(".")) from None


def _copy(source: str, target: str, from_: pyarrow.fs.FileSystem, to: pyarrow.fs.FileSystem) -> None:
    with from_.open_input_stream(source, None) as read, to.open_output_stream(target, None) as written:
        shutil.copyfileobj(read, written, 8 << 20)


def _open_filesystem(uri: Uri) -> tuple[pyarrow.fs.FileSystem, str]:
    if uri.within is not None:
        parent, name = uri.within
        filesystem, root = _open_filesystem(parent)
        return filesystem, f"{root}/{name}"
    if (opened := _FILESYSTEMS.get(uri)) is None:
        text = uri.text
        if text.startswith(("gs:", "gcs:")) and "retry_limit_seconds=" not in text:
            text += f"{'&' if '?' in text else '?'}retry_limit_seconds={_GCS_RETRY_SECONDS}"
        filesystem, root = pyarrow.fs.FileSystem.from_uri(text)
        opened = _FILESYSTEMS[uri] = filesystem, root.rstrip("/")
    return opened


def contains(place: Location, name: str) -> bool:
    return (place / name).exists() if isinstance(place, Path) else name in names_in(place)


def names_in(place: Location) -> set[str]:
    """The names of a folder's files and subfolders. A missing folder is treated as empty."""
    if isinstance(place, Uri):
        return set(RemoteFolder(place).entries())
    return set(os.listdir(place) if place.exists() else ())


def remove(place: Location, name: str) -> None:
    if isinstance(place, Path):
        (place / name).unlink(missing_ok=True)
    else:
        RemoteFolder(place).delete(name)


@contextmanager
def local_mirror(uri: Uri) -> Iterator[Path]:
    """Yield an empty temporary folder. Errors and warnings that mention it show the URI instead."""
    with tempfile.TemporaryDirectory(prefix="popray-") as folder:
        shown, before = str(uri).rstrip("/"), MIRRORED_URI.get()
        MIRRORED_URI.set((folder, shown))
        try:
            yield Path(folder)
        except InputError as error:
            raise InputError(str(error).replace(folder, shown)) from None
        finally:
            MIRRORED_URI.set(before)


def wanted_among(names: Collection[str], wanted: Wanted) -> set[str]:
    return wanted(names) if callable(wanted) else {*names} & {*wanted}


@contextmanager
def local_copy(place: Location, names: Wanted) -> Iterator[Path]:
    """Yield a local folder to read: `place` itself, or a download of those of `names` that it has."""
    if isinstance(place, Path):
        yield place
        return
    with local_mirror(place) as local:
        with as_input_error(f"cannot read {place}", URI_REMEDY):
            remote = RemoteFolder(place)
            found = remote.entries()
            wanted = {name: found[name] for name in wanted_among(found, names)}
            while wanted:
                name, is_file = wanted.popitem()
                if is_file:
                    remote.download(name, local / name)
                elif not name.endswith(("/.", "/..")):  # which an object store allows as names
                    (local / name).mkdir()
                    wanted |= {f"{name}/{inner}": kind for inner, kind in remote.entries(name).items()}
        if not found:
            raise InputError(f"{place} does not exist, or is empty. Give the folder that holds the tables.")
        yield local


@contextmanager
def writing_file(place: Location, name: str) -> Iterator[Path]:
    """Yield a local file to write, which then replaces the folder's file of that name in one step."""
    if isinstance(place, Path):
        place.mkdir(parents=True, exist_ok=True)
        remove_leftovers(place / name)
        with write_atomically(place / name) as temporary:
            yield temporary
    else:
        with local_mirror(place) as local:
            yield local / name
            RemoteFolder(place).upload(local / name)


@contextmanager
def replacing_files(
    place: Location, outdated: Callable[[], Collection[str]], last: str | None = None
) -> Iterator[Path]:
    """As `replacing`, for a URI too. An object store cannot do that in one step.

    There, old and new files never mix, and the file `last` is present only when all are.
    """
    if isinstance(place, Uri) and place.text.startswith("file://"):
        place = Path(RemoteFolder(place).root)
    if isinstance(place, Path):
        with replacing(place, outdated, last) as local:
            yield local
        return
    with local_mirror(place) as local:
        yield local
        remote, new_files = RemoteFolder(place), {path.name: path for path in local.iterdir()}
        with remote.staged(new_files.values()) as staging:
            remote.lock(staging)
            try:
                old = remote.entries().keys() & {*outdated(), *new_files}
            except InputError:
                remote.discard(staging)
                raise
            for name in sorted(old, key=lambda name: name != last):
                remote.delete(name)
            for name in sorted(new_files, key=lambda name: name == last):
                remote.lock(staging)  # renews it
                remote.move(f"{staging}/{name}", name)
            for name in remote.abandoned(staging):
                remote.discard(name)
