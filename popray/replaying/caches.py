"""The caches: LRU, and S3-FIFO (Yang and others, SOSP 2023). Each site runs its own."""

from popray.common.arrays import Ints, Records
from popray.common.compiled import inner, kernel
from popray.replaying.disks import (
    GHOST,
    KEEP,
    MAIN,
    NONE,
    SMALL,
    Disks,
    add,
    drop,
    find,
    free_bytes,
    has_room,
    is_held,
    make_newest,
    nearest_holder,
    oldest,
    record_event,
    remove,
    server_of,
)
from popray.replaying.policy import Policy

_SMALL_SHARE, _GHOST_SHARE = 0.1, 0.9  # of the disk
_HITS_FOR_MAIN, _MOST_HITS = 2, 3


class Cache(Policy):
    def __init__(self, disks: Disks, *, is_lru: bool, asks_nearest: bool) -> None:
        """With `asks_nearest`, a miss goes to the nearest holder, and otherwise to the origin."""
        super().__init__(disks)
        self._is_lru, self._asks_nearest = is_lru, asks_nearest

    def _serve_some(self, requests: Records, answers: Ints) -> int:
        return _serve(self.disks, requests, answers, self._is_lru, self._asks_nearest)


@kernel
def _serve(disks: Disks, requests: Records, answers: Ints, is_lru: bool, asks_nearest: bool) -> int:
    for index, request in enumerate(requests):
        if not has_room(disks):
            return index
        own = find(disks, request.site, request.content)
        holder = own if is_held(disks, own) else NONE
        if asks_nearest:
            holder = nearest_holder(disks, request.site, request.content)
        answers[index] = server_of(disks, holder)
        disks.counters[0].served += request.requests
        if holder != NONE and is_lru:
            make_newest(disks, holder, MAIN)
        elif holder != NONE:
            disks.entries[holder].hits = min(_MOST_HITS, disks.entries[holder].hits + request.requests)
        if is_held(disks, own) or disks.size[request.content] > disks.capacity[request.site]:
            continue
        if is_lru:
            while free_bytes(disks, request.site) < disks.size[request.content]:
                drop(disks, oldest(disks, request.site, MAIN))
            record_event(disks, KEEP, add(disks, request.site, request.content, MAIN))
        else:
            _admit_to_s3fifo(disks, request.site, request.content, own)
    return len(requests)


@inner
def _admit_to_s3fifo(disks: Disks, site: int, content: int, ghost: int) -> None:
    """A content goes to the main queue if it was evicted of late, and otherwise to the small one."""
    if ghost != NONE:
        remove(disks, ghost)
    while free_bytes(disks, site) < disks.size[content]:
        if disks.used[site, SMALL] >= _SMALL_SHARE * disks.capacity[site] or disks.used[site, MAIN] == 0:
            _advance_small(disks, site)
        else:
            _advance_main(disks, site)
    record_event(disks, KEEP, add(disks, site, content, SMALL if ghost == NONE else MAIN))


@inner
def _advance_small(disks: Disks, site: int) -> None:
    entry = oldest(disks, site, SMALL)
    if disks.entries[entry].hits >= _HITS_FOR_MAIN:
        disks.entries[entry].hits = 0
        make_newest(disks, entry, MAIN)
        return
    content = disks.entries[entry].content
    drop(disks, entry)
    add(disks, site, content, GHOST)
    while disks.used[site, GHOST] > _GHOST_SHARE * disks.capacity[site]:
        remove(disks, oldest(disks, site, GHOST))


@inner
def _advance_main(disks: Disks, site: int) -> None:
    entry = oldest(disks, site, MAIN)
    if disks.entries[entry].hits > 0:
        disks.entries[entry].hits -= 1
        make_newest(disks, entry, MAIN)
    else:
        drop(disks, entry)
