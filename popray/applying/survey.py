"""What each site really holds, and popray's records of it, which are kept in its store."""

import json
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import NamedTuple, TypeVar

import pyarrow as pa

from popray.applying.fleet import Fleet, Server
from popray.applying.stores import OWN_FOLDER, StoredFile, StoreError, content_of, size_of
from popray.errors import PoprayError
from popray.importers.logs.fields.timestamps import iso_utc
from popray.io.text.names import quoted

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

RECORDS, _FORMAT = f"{OWN_FOLDER}/records.json", 1
_SITES_AT_ONCE, _REPORT_SECONDS = 32, 0.2
_FETCH_SECONDS = 86_400  # nginx may still be fetching a file that it was told to keep, for so long


class FileRecord(NamedTuple):
    """It is written before its file, so that the file is known for popray's even after a crash."""

    is_ours: bool  # it was pushed or kept on popray's word, and so may be deleted
    origin_version: str  # of which the file is a copy, or "" if that is not known
    version: str = ""  # the file's own, or "" while it is awaited
    sha256: str = ""  # if popray has read it
    awaited_at: float = 0.0  # when a plan last asked for it


@dataclass(eq=False)
class SiteState:
    """Files and records are by path."""

    server: Server
    originals: Mapping[str, StoredFile]  # the origin's files
    files: dict[str, StoredFile] = field(default_factory=dict)
    records: dict[str, FileRecord] = field(default_factory=dict)
    cache_bytes: int = 0  # the most that its nginx may cache
    failure: str | None = None  # why nothing is known of it, or nothing more is done there
    awaited: list[str] = field(default_factory=list)  # what its nginx may still keep by older routes

    def is_ours(self, path: str) -> bool:
        return (record := self._record_of(path)) is not None and record.is_ours

    def is_current(self, path: str) -> bool:
        """Whether it is known to be a copy of what the origin has now."""
        return path in self.originals and self.copied_version(path) == self.originals[path].version

    def copied_version(self, path: str) -> str | None:
        """The origin's version of which the file is known to be a copy."""
        record = self._record_of(path)
        is_copy = record is not None and size_of(record.origin_version) == self.files[path].size
        return record.origin_version if record and is_copy else None

    def state_of(self, path: str) -> str:
        if path not in self.originals:
            return "orphaned"
        if self.is_current(path):
            return "current"
        record, is_as_large = self.records.get(path), self.files[path].size == self.originals[path].size
        return "unchecked" if is_as_large and not (record and record.origin_version) else "outdated"

    @property
    def used_bytes(self) -> int:
        return sum(file.size for file in self.files.values())

    @property
    def free_bytes(self) -> float:
        awaited = sum(self.originals[path].size for path in self.awaited if path not in self.files)
        return self.server.disk_bytes - self.used_bytes - self.cache_bytes - awaited

    def adopt(self) -> None:
        """Take over the files of others, if the origin has their paths."""
        for path in filterfalse(self.is_ours, self.files.keys() & self.originals.keys()):
            known = self.records[path] if self.is_current(path) else FileRecord(True, "")
            self.records[path] = known._replace(is_ours=True, version=self.files[path].version)

    def expect(self, kept: Iterable[str]) -> None:
        """Bring the records up to date, and add those of the files that nginx is about to keep."""
        now = time.time()
        for path, record in list(self.records.items()):
            if path in self.files:
                self.records[path] = record._replace(version=record.version or self.files[path].version)
            elif record.version or not self.server.runs_nginx or record.awaited_at < now - _FETCH_SECONDS:
                del self.records[path]
        self.awaited = list(self.records.keys() & self.originals.keys() - self.files.keys())
        for path in kept:
            first = self.records.get(path) or FileRecord(True, self.originals[path].version)
            self.records[path] = first._replace(awaited_at=now)

    def disown_strangers(self) -> None:
        """A file that came where one was awaited is someone else's, if its size was never the origin's."""
        for path in self.records.keys() & self.files.keys():
            record, original = self.records[path], self.originals.get(path)
            awaited = None if record.version else size_of(record.origin_version)
            if awaited is not None and self.files[path].size not in (awaited, original and original.size):
                del self.records[path]

    def save_records(self) -> None:
        saved = {"format": _FORMAT, "cache_bytes": self.cache_bytes, "files": self.records}
        self.server.store.write(RECORDS, [json.dumps(saved).encode()])

    def _record_of(self, path: str) -> FileRecord | None:
        """None if the file is missing, or someone else has changed it."""
        record, file = self.records.get(path), self.files.get(path)
        return record if record and file and record.version in ("", file.version) else None


@dataclass(frozen=True)
class Survey:
    fleet: Fleet
    originals: dict[str, StoredFile]
    sites: list[SiteState]  # in the fleet's order

    def table(self) -> pa.Table:
        """The inventory. `holders` lets a reader see that no server's rows were lost."""
        rows = [
            (self.fleet.origin.name, path, file, "original", False) for path, file in self.originals.items()
        ]
        for site in self.sites:
            name = site.server.name
            rows += [
                (name, path, file, site.state_of(path), site.is_ours(path))
                for path, file in site.files.items()
            ]
        rows.sort(key=lambda row: row[:2])
        server, path, file, state, is_ours = zip(*rows, strict=True) if rows else [()] * 5
        return pa.table(
            {
                "server": pa.array(server, pa.string()),
                "content": pa.array(map(content_of, path), pa.string()),
                "size_mb": pa.array((one.size / 1e6 for one in file), pa.float64()),
                "state": pa.array(state, pa.string()),
                "ours": pa.array(is_ours, pa.bool_()),
                "listed_at": pa.repeat(iso_utc(time.time() // 1), len(rows)),
                "holders": pa.repeat(len(set(server)), len(rows)),
            }
        )


def survey(fleet: Fleet, listed: dict[str, StoredFile] | None = None) -> Survey:
    """It changes nothing. A site that fails is marked, and an origin that fails is an error.

    `listed` is the origin's files, if they are known already.
    """
    try:
        originals = fleet.origin.store.listing(follows_links=True) if listed is None else listed
    except StoreError as error:
        raise PoprayError(f"the origin cannot be read, so nothing is done. {error}") from None

    def look_at(server: Server) -> SiteState:
        try:
            site = SiteState(server, originals, server.store.listing())
            if server.store.stat(RECORDS):
                site.cache_bytes, site.records = _parse_records(b"".join(server.store.read(RECORDS)), server)
                site.disown_strangers()
        except StoreError as error:
            site = SiteState(server, originals, failure=str(error))
        return site

    return Survey(fleet, originals, side_by_side(look_at, fleet.sites))


def side_by_side(
    work: Callable[[Item], Outcome],
    items: Iterable[Item],
    threads: int = _SITES_AT_ONCE,
    meanwhile: Callable[[], object] = lambda: None,
) -> list[Outcome]:
    """`meanwhile` is called in this thread, a few times a second."""
    pool = ThreadPoolExecutor(threads)
    try:
        futures, due = [pool.submit(work, item) for item in items], 0.0
        for future in futures:
            while not wait([future], _REPORT_SECONDS).done or time.monotonic() > due:
                meanwhile()
                due = time.monotonic() + _REPORT_SECONDS
        return [future.result() for future in futures]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # after Ctrl-C, the caller stops those under way


def _parse_records(data: bytes, server: Server) -> tuple[int, dict[str, FileRecord]]:
    where = f"{RECORDS} at {quoted(server.name)}"
    try:
        if (saved := json.loads(data))["format"] > _FORMAT:
            raise StoreError(f"{where} is from a later popray. Upgrade this one.")
        return int(saved["cache_bytes"]), {path: FileRecord(*cells) for path, cells in saved["files"].items()}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise StoreError(f"{where} is damaged. Delete it, and apply with --adopt.") from None
