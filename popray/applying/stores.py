"""A server's files: a folder, a host over SFTP, or a bucket. fsspec reaches them all."""

import mimetypes
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, quote, unquote, urlsplit

import fsspec

from popray.errors import PoprayError
from popray.importers.logs.fields.urls import UNESCAPED
from popray.io.folders.atomic import sync
from popray.io.folders.uris import Location, Uri

OWN_FOLDER = ".popray"
_UNFINISHED = f"{OWN_FOLDER}/unfinished"
_CHUNK_BYTES = 1 << 20
# For each scheme: fsspec's name for it, and its options. With no `known_hosts`, sshfs would trust any host.
SCHEMES: dict[str, tuple[str, dict[str, Any]]] = {
    "sftp": ("ssh", {"known_hosts": (), "connect_timeout": 20, "keepalive_interval": 20}),
    "s3": ("s3", {"config_kwargs": {"retries": {"max_attempts": 1}}}),
    "gs": ("gs", {}),
    "az": ("az", {"anon": False}),
}


class StoreError(PoprayError):
    """One store failed, or one file in it."""


class StoredFile(NamedTuple):
    size: int
    version: str  # it changes whenever the file does


def size_of(version: str) -> int | None:
    size = version.partition(" ")[0]
    return int(size) if size.isdecimal() else None


def content_of(path: str) -> str:
    """The name that logs and plans have for a store's file."""
    return "/" + quote(path, UNESCAPED, errors="surrogateescape")


def path_of(content: str) -> str | None:
    """None if the name would lead out of a store, or to no file."""
    path = unquote(content, errors="surrogateescape").removeprefix("/")
    steps = path.split("/")
    is_safe = not {"", ".", ".."} & {*steps} and steps[0].lower() != OWN_FOLDER and "\0" not in path
    return path if is_safe else None


class Store:
    """Paths are relative to the store. Several threads may use it at once."""

    def __init__(self, location: Location) -> None:
        self.location = location
        parts = urlsplit(location.text if isinstance(location, Uri) else "")
        self._scheme, self._parts = parts.scheme, parts
        self.has_folders = parts.scheme in ("", "sftp")
        if isinstance(location, Path):
            self.host, self.root = "", str(location.resolve())
        else:
            endpoint = dict(parse_qsl(parts.query)).get("endpoint_url")
            self.host = f"{parts.scheme} {(parts.hostname, parts.port) if self.has_folders else endpoint}"
            self.root = ("" if self.has_folders else parts.netloc) + unquote(parts.path).rstrip("/")
        self.links: set[str] = set()  # as of the last listing

    def overlaps(self, other: "Store") -> bool:
        one, two = sorted((f"{self.root}/", f"{other.root}/"), key=len)
        return self.host == other.host and two.startswith(one)

    def listing(self, follows_links: bool = False) -> dict[str, StoredFile]:
        """Every file but popray's own. With `follows_links`, a link counts as what it leads to."""
        with self._reporting("cannot list it"):
            top = self.root if self.has_folders else self._parts.netloc
            if not self._files.exists(top) or self._files.info(top)["type"] != "directory":
                raise StoreError(f"{self.location} is no folder or bucket. Create it, or mount it.")
            found, self.links = {}, set()
            for path, info in self._entries(follows_links):
                if _is_link(info):
                    self.links.add(path)
                    if follows_links and self._files.isfile(self._full(path)):
                        found[path] = _file_of(self._files.info(self._full(path)))
                else:
                    found[path] = _file_of(info)
            return found

    def stat(self, path: str) -> StoredFile | None:
        with self._reporting("cannot look at a file"), suppress(FileNotFoundError, NotADirectoryError):
            info = self._files.info(self._full(path))
            return _file_of(info) if info["type"] == "file" else None
        return None

    def read(self, path: str) -> Iterator[bytes]:
        with self._reporting("cannot read"), self._files.open(self._full(path), "rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk

    def write(
        self, path: str, chunks: Iterable[bytes], check: Callable[[], object] = lambda: None
    ) -> StoredFile:
        """The file appears only once it is whole, and `check` has not raised."""
        # Object stores take a file's type from its ending, or must be told it.
        unfinished = self._full(f"{_UNFINISHED}/{secrets.token_hex(8)}{PurePosixPath(path).suffix[:9]}")
        kind = mimetypes.guess_type(path)[0] if self._scheme == "s3" else None
        with self._reporting("cannot write"):
            target, size = self._writable(path), 0
            try:
                self._make_folder(self._writable(_UNFINISHED))
                with self._files.open(unfinished, "wb", **{"ContentType": kind} if kind else {}) as file:
                    for chunk in chunks:
                        file.write(chunk)
                        size += len(chunk)
                if not self._scheme:
                    sync(Path(unfinished))
                if (stored := self._files.size(unfinished)) != size:
                    raise StoreError(f"{self.location}: {stored:,} bytes arrived of {size:,}")
                check()
                self._make_folder(target.rpartition("/")[0])
                if self.has_folders and self._files.isdir(target):
                    raise IsADirectoryError("a folder has that name")
                # fsspec's `mv` for buckets would take a name's brackets for a pattern.
                (self._files.mv if self.has_folders else self._files.cp_file)(unfinished, target)
                return _file_of(self._files.info(target))
            finally:
                with suppress(Exception):
                    self._files.rm_file(unfinished)

    def delete(self, path: str) -> None:
        """The folders that this leaves empty go too."""
        with self._reporting("cannot delete"), suppress(FileNotFoundError):
            self._files.rm_file(self._writable(path))
        with suppress(Exception):
            for folder in PurePosixPath(path).parents[:-1] if self.has_folders else ():
                self._files.rmdir(self._full(str(folder)))

    def delete_unfinished(self) -> None:
        with self._reporting("cannot delete"), suppress(FileNotFoundError):
            for path in self._files.ls(self._writable(_UNFINISHED), detail=False):
                self._files.rm_file(path)

    @cached_property
    def _files(self) -> Any:
        if not self._scheme:
            return fsspec.filesystem("file")
        (protocol, options), parts = SCHEMES[self._scheme], self._parts
        if self.has_folders:
            login = {"username": parts.username, "password": parts.password}
            options = options | {key: unquote(text) for key, text in login.items() if text}
            options |= {"host": parts.hostname, "port": parts.port or ()}
        else:
            options = options | {"use_listings_cache": False}
        options = options | dict(parse_qsl(parts.query))
        try:
            return fsspec.filesystem(protocol, skip_instance_cache=True, **options)
        except ImportError:
            raise StoreError(f"{self.location} needs popray's extra `stores`. Install it.") from None

    def _entries(self, follows_links: bool) -> Iterator[tuple[str, dict[str, Any]]]:
        """All but folders. fsspec's own walk would pass over those that it cannot read.

        A path leads through at most one link to a folder, since links can form a circle.
        """
        if not self.has_folders:
            for name, info in self._files.find(self.root, detail=True).items():
                if path_of(content_of(path := name[len(self.root) + 1 :])):
                    yield path, info
        folders = [("", follows_links)] * self.has_folders
        while folders:
            folder, may_follow = folders.pop()
            for info in self._files.ls(self._full(folder), detail=True):
                path = folder + (name := info["name"].rpartition("/")[2])
                if info["type"] != "directory" or info.get("islink"):
                    yield path, info
                    if _is_link(info) and may_follow and self._files.isdir(self._full(path)):
                        folders.append((f"{path}/", False))
                elif path != OWN_FOLDER and name != "lost+found":
                    folders.append((f"{path}/", may_follow))

    def _full(self, path: str) -> str:
        if self._scheme and ("://" in path or "?versionId=" in path or "?generation=" in path):
            raise StoreError(f"{self.location}: fsspec would take the name for a URL")
        return f"{self.root}/{path}"

    def _writable(self, path: str) -> str:
        if self.links & {path, *map(str, PurePosixPath(path).parents)}:
            raise StoreError(f"{self.location}: the name leads through a link, perhaps out of the store")
        return self._full(path)

    def _make_folder(self, folder: str) -> None:
        if self.has_folders:
            self._files.makedirs(folder, exist_ok=True)

    @contextmanager
    def _reporting(self, what: str) -> Iterator[None]:
        try:
            yield
        except PoprayError:
            raise
        except Exception as error:  # each kind of store has errors of its own
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            cause = self.location.scrub(cause) if isinstance(self.location, Uri) else cause
            raise StoreError(f"{self.location}: {what}: {cause}") from None


def _is_link(info: dict[str, Any]) -> bool:
    """For an entry that is no plain folder. Over SFTP, a link has a type of its own."""
    return info.get("islink") or info["type"] != "file"


def _file_of(info: dict[str, Any]) -> StoredFile:
    stamp = next(info[key] for key in ("ETag", "etag", "mtime") if info.get(key) is not None)
    return StoredFile(info["size"], f"{info['size']} {stamp}".replace('"', ""))
