"""Copying one file between stores, within a limit on the rate of all copies together."""

import hashlib
import threading
import time
from collections.abc import Iterator

from popray.applying.stores import Store, StoredFile, StoreError
from popray.applying.survey import FileRecord, SiteState


class Copier:
    """Several threads may use it at once."""

    def __init__(self, origin: Store, rate_mbps: float | None) -> None:
        self._origin, self._seconds_per_byte = origin, 8e-6 / rate_mbps if rate_mbps else 0.0
        self._lock, self._free_at = threading.Lock(), 0.0
        self._digests: dict[str, str] = {}  # of the origin's files
        self.stopped, self.bytes_read = threading.Event(), 0

    def copy(self, path: str, target: SiteState, source: SiteState | None) -> tuple[StoredFile, FileRecord]:
        """From a site with a current copy, or with no `source` from the origin."""
        original, digest, size = target.originals[path], hashlib.sha256(), 0
        store, expected = (source.server.store, source.records[path].sha256) if source else (self._origin, "")

        def chunks() -> Iterator[bytes]:
            nonlocal size
            for chunk in self._read(store, path):
                if (size := size + len(chunk)) > original.size:
                    break
                digest.update(chunk)
                yield chunk

        def check() -> None:
            is_unchanged = store.stat(path) == (source.files[path] if source else original)
            if not is_unchanged or size != original.size or expected not in ("", digest.hexdigest()):
                raise StoreError(f"{store.location}: the file changed while it was copied, or is damaged")

        file = target.server.store.write(path, chunks(), check)
        return file, FileRecord(True, original.version, file.version, digest.hexdigest())

    def compare(self, path: str, site: SiteState) -> str | None:
        """The SHA-256 of the site's file, if it has the origin's bytes."""
        if path not in self._digests:
            self._digests[path] = self._digest(self._origin, path)
        digest = self._digest(site.server.store, path)
        return digest if digest == self._digests[path] else None

    def _digest(self, store: Store, path: str) -> str:
        digest = hashlib.sha256()
        for chunk in self._read(store, path):
            digest.update(chunk)
        return digest.hexdigest()

    def _read(self, store: Store, path: str) -> Iterator[bytes]:
        for chunk in store.read(path):
            with self._lock:
                self.bytes_read += len(chunk)
                due = self._free_at = (
                    max(self._free_at, time.monotonic()) + len(chunk) * self._seconds_per_byte
                )
            if self.stopped.wait(due - time.monotonic()):
                raise StoreError("interrupted")
            yield chunk
