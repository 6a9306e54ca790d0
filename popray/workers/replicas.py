"""Keeping the actors' replicas of a `SharedState` up to date.

They follow a *log* of pickled entries: the constant, then the value, and then each change to it. The driver's
`Feed` writes each entry once, the actor group's `Log` stores it, and each actor's `Replica` applies it.
Every actor gets every change, so those are compressed.
"""

import pickle
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import pyarrow as pa

from popray.popmusic.shared_state import SharedState
from popray.workers.pickling import pack

# Entries travel with a call until there are so many, and then by the object store. Ray would put a call of
# over 100 KB there itself, once for each actor.
_SEGMENT_BYTES = 90_000


class News(NamedTuple):
    first: int  # the number of the first entry. Any later ones in the log are void
    entries: Sequence[bytes]


class Feed:
    def __init__(self) -> None:
        self._shared: SharedState | None = None
        self._entries = self._bytes_left = 0

    def news(self, shared: SharedState | None) -> News | None:
        """The entries since the last call. Once the changes outgrow the value, it is sent whole again."""
        if shared is None:
            return None
        if shared is self._shared and shared.changes is not None and self._bytes_left > 0:
            news = News(
                self._entries, [pa.compress(pack(change), "zstd", asbytes=True) for change in shared.changes]
            )
            self._bytes_left -= sum(map(len, news.entries))
        else:
            constant = [] if shared is self._shared else [pack((shared.constant, shared.for_thread))]
            news = News(1 - len(constant), [*constant, pack(shared.value)])
            self._bytes_left = max(len(news.entries[-1]), 25 * _SEGMENT_BYTES)
        self._shared, shared.changes, self._entries = shared, [], news.first + len(news.entries)
        return news


class Log:
    def __init__(self, put: Callable[[Any], Any]) -> None:
        """`put` stores an object for all actors, and returns a reference that a call's argument resolves."""
        self._put, self._latest = put, list[bytes]()
        self._segments: list[tuple[int, Any]] = []  # for each: the next entry's number, and its reference
        self.entries, self._known = 0, WeakKeyDictionary[Any, int]()  # by reader

    def add(self, news: News) -> None:
        if news.first < self.entries:
            self._segments, self._latest, self.entries = self._segments[: news.first], [], news.first
            self._known.update({reader: min(known, news.first) for reader, known in self._known.items()})
        for entry in news.entries:
            self._latest.append(entry)
            self.entries += 1
            if self.entries == 1 or sum(map(len, self._latest)) > _SEGMENT_BYTES:  # the constant is alone
                self._segments.append((self.entries, self._put(self._newest(pickle.PickleBuffer))))
                self._latest = []

    def update_for(self, reader: Any) -> list[Any]:
        """The arguments of `Replica.update`, or references to them."""
        known, self._known[reader] = self._known.get(reader, 0), self.entries
        return [known, *(segment for end, segment in self._segments if end > known), self._newest()]

    def _newest(self, wrap: Callable[[bytes], Any] = bytes) -> News:
        """Ray lets an actor read a `PickleBuffer` in place."""
        return News(self.entries - len(self._latest), tuple(map(wrap, self._latest)))


class Replica:
    def __init__(self) -> None:
        self.shared, self._entries = SharedState(None), 0

    def update(self, known: int, *pieces: News) -> None:
        """Apply the entries from number `known` on. The earlier ones have been applied already."""
        if known > self._entries:
            raise RuntimeError("this worker's replica has missed a change")
        for first, entries in pieces:
            for number, entry in enumerate(entries[max(0, known - first) :], max(known, first)):
                if number == 0:
                    self.shared = SharedState(*pickle.loads(entry))
                elif number == 1:
                    self.shared.value = pickle.loads(entry)
                else:
                    change = pickle.loads(pa.input_stream(memoryview(entry), compression="zstd").read())
                    self.shared.value = self.shared.read(change)
                self._entries = number + 1
