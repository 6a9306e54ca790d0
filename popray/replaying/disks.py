"""What the sites hold during a replay, and the events that changed it.

An *entry* says that a site holds, remembers or wants a content. Each is in one of its site's queues, and in a
list of its content's entries. So memory follows the contents and the disks, not their product.
"""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Ints, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, record

ORIGIN, NONE = 0, -1
# A site holds what is in its first three queues. GHOST has what it only remembers, and WANTED what a
# plan says to keep when it is next fetched.
MAIN, SMALL, PLANNED, GHOST, WANTED = range(5)
QUEUES = 5
ACTIONS = ("keep", "push", "drop")
KEEP, PUSH, DROP = range(3)

_ENTRY = record(
    site="i4", content="i4", sibling="i4", older="i4", newer="i4", queue="i2", hits="i2", saving="f8"
)
_EVENT = record(after="i8", action="i4", site="i4", content="i4")
_COUNTERS = record(served="i8", events="i8", first_free="i8", free="i8")
_FIRST_ENTRIES, _SPARE_EVENTS = 1 << 12, 1 << 18


@by_reference
class Disks(NamedTuple):
    rtt_ms: Floats  # [site, server]
    size: Longs  # [content] bytes
    capacity: Longs  # [site] bytes
    used: Longs  # [site, queue] bytes
    entries: Records  # each queue is a ring through its own head, and the heads come first
    first_entry: Ints  # [content]; `sibling` leads to the next, and links the free entries too
    events: Records
    counters: Records  # [1]


def new_disks(rtt_ms: Floats, size: Longs, disk_mb: Floats) -> Disks:
    capacity = np.floor(np.minimum(disk_mb * 1e6, 2.0**62) + 1e-3).astype(np.int64)
    heads = np.zeros(len(capacity) * QUEUES, _ENTRY)
    heads["older"] = heads["newer"] = np.arange(len(heads))
    counters = np.array([(0, 0, NONE, 0)], _COUNTERS)
    used, first_entry = np.zeros((len(capacity), QUEUES), np.int64), np.full(len(size), NONE, np.int32)
    return with_room(
        Disks(rtt_ms, size, capacity, used, heads, first_entry, np.empty(0, _EVENT), counters), 1
    )


def with_room(disks: Disks, entries: int) -> Disks:
    """With at least so many free entries. The events must have been taken."""
    counters, present = disks.counters[0], len(disks.entries)
    if counters["free"] >= entries:
        return disks
    added = np.zeros(max(entries, present, _FIRST_ENTRIES), _ENTRY)
    added["sibling"] = np.append(present + np.arange(1, len(added)), counters["first_free"])
    counters["first_free"], counters["free"] = present, counters["free"] + len(added)
    grown = np.concatenate([disks.entries, added], dtype=_ENTRY)
    return disks._replace(entries=grown, events=np.empty(2 * len(grown) + _SPARE_EVENTS, _EVENT))


def take_events(disks: Disks) -> Records:
    events = disks.events[: disks.counters["events"][0]].copy()
    disks.counters["events"] = 0
    return events


@inner
def has_room(disks: Disks) -> bool:
    """Whether one more request can be served: it may add an entry, and drop every other."""
    counters = disks.counters[0]
    return counters.free > 0 and counters.events + len(disks.entries) < len(disks.events)


@inner
def find(disks: Disks, site: int, content: int) -> int:
    entry = disks.first_entry[content]
    while entry != NONE and disks.entries[entry].site != site:
        entry = disks.entries[entry].sibling
    return entry


@inner
def is_held(disks: Disks, entry: int) -> bool:
    return entry != NONE and disks.entries[entry].queue <= PLANNED


@inner
def nearest_holder(disks: Disks, site: int, content: int) -> int:
    """Its entry, or NONE for the origin. A tie goes to the site itself, and then to the lowest number."""
    nearest, least, rank = NONE, disks.rtt_ms[site, ORIGIN], len(disks.capacity)
    entry = disks.first_entry[content]
    while entry != NONE:
        holder = disks.entries[entry]
        rtt, own_rank = disks.rtt_ms[site, holder.site], 0 if holder.site == site else holder.site
        if holder.queue <= PLANNED and (rtt < least or (rtt == least and own_rank < rank)):
            nearest, least, rank = entry, rtt, own_rank
        entry = holder.sibling
    return nearest


@inner
def server_of(disks: Disks, entry: int) -> int:
    return ORIGIN if entry == NONE else disks.entries[entry].site


@inner
def free_bytes(disks: Disks, site: int) -> int:
    return disks.capacity[site] - disks.used[site, MAIN] - disks.used[site, SMALL] - disks.used[site, PLANNED]


@inner
def head_of(site: int, queue: int) -> int:
    return site * QUEUES + queue


@inner
def oldest(disks: Disks, site: int, queue: int) -> int:
    """The queue's own head if it is empty."""
    return disks.entries[head_of(site, queue)].newer


@inner
def add(disks: Disks, site: int, content: int, queue: int) -> int:
    counters = disks.counters[0]
    index = counters.first_free
    entry = disks.entries[index]
    counters.first_free, counters.free = entry.sibling, counters.free - 1
    entry.site, entry.content, entry.hits, entry.sibling = site, content, 0, disks.first_entry[content]
    disks.first_entry[content] = index
    _link(disks, index, queue, head_of(site, queue))
    return index


@inner
def remove(disks: Disks, index: int) -> None:
    entry, counters = disks.entries[index], disks.counters[0]
    _unlink(disks, index)
    before = disks.first_entry[entry.content]
    if before == index:
        disks.first_entry[entry.content] = entry.sibling
    else:
        while disks.entries[before].sibling != index:
            before = disks.entries[before].sibling
        disks.entries[before].sibling = entry.sibling
    entry.sibling, counters.first_free, counters.free = counters.first_free, index, counters.free + 1


@inner
def make_newest(disks: Disks, index: int, queue: int) -> None:
    _unlink(disks, index)
    _link(disks, index, queue, head_of(disks.entries[index].site, queue))


@inner
def record_event(disks: Disks, action: int, index: int) -> None:
    counters, entry = disks.counters[0], disks.entries[index]
    event = disks.events[counters.events]
    event.after, event.action, event.site, event.content = counters.served, action, entry.site, entry.content
    counters.events += 1


@inner
def drop(disks: Disks, index: int) -> None:
    record_event(disks, DROP, index)
    remove(disks, index)


@inner
def _link(disks: Disks, index: int, queue: int, newer: int) -> None:
    entry = disks.entries[index]
    entry.queue, entry.newer, entry.older = queue, newer, disks.entries[newer].older
    disks.entries[entry.older].newer = disks.entries[newer].older = index
    disks.used[entry.site, queue] += disks.size[entry.content]


@inner
def _unlink(disks: Disks, index: int) -> None:
    entry = disks.entries[index]
    disks.entries[entry.older].newer, disks.entries[entry.newer].older = entry.newer, entry.older
    disks.used[entry.site, entry.queue] -= disks.size[entry.content]
