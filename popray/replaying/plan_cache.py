"""Taking up a new plan, and following it as the nginx includes do.

There, a planned replica stays, and one that is still missing is kept when the site next fetches it. The rest
of the disk is an LRU cache. It admits what came from far away, and what the site has asked for twice of late.
"""

from popray.common.arrays import Floats, Ints, Records
from popray.common.compiled import inner, kernel, record
from popray.forecasting.spare_disk import FAR
from popray.replaying.disks import (
    GHOST,
    KEEP,
    MAIN,
    NONE,
    ORIGIN,
    PLANNED,
    PUSH,
    WANTED,
    Disks,
    add,
    drop,
    find,
    free_bytes,
    has_room,
    head_of,
    is_held,
    make_newest,
    nearest_holder,
    oldest,
    record_event,
    remove,
    server_of,
)

# `source` is the server to push it from, or NONE to wait for the site's next request.
PLANNED_REPLICA = record(site="i4", content="i4", source="i4")
_REMEMBERED_SHARE = 0.5  # a site remembers the misses that would fill this share of its cache


@kernel
def serve_by_plan(disks: Disks, requests: Records, answers: Ints) -> int:
    for index, request in enumerate(requests):
        if not has_room(disks):
            return index
        site, content = request.site, request.content
        holder, own = nearest_holder(disks, site, content), find(disks, site, content)
        answers[index] = server_of(disks, holder)
        disks.counters[0].served += request.requests
        if holder != NONE and disks.entries[holder].queue == MAIN:
            make_newest(disks, holder, MAIN)
        if is_held(disks, own) or not _fits_beside_plan(disks, site, content):
            continue
        is_near = disks.rtt_ms[site, answers[index]] < FAR * disks.rtt_ms[site, ORIGIN]
        if own == NONE and is_near and disks.size[content] > free_bytes(disks, site):
            _remember(disks, site, content)
            continue
        while free_bytes(disks, site) < disks.size[content]:
            drop(disks, oldest(disks, site, MAIN))
        if own == NONE:
            own = add(disks, site, content, MAIN)
        else:
            make_newest(disks, own, PLANNED if disks.entries[own].queue == WANTED else MAIN)
        record_event(disks, KEEP, own)
    return len(requests)


@inner
def _remember(disks: Disks, site: int, content: int) -> None:
    while disks.used[site, GHOST] > _REMEMBERED_SHARE * (disks.capacity[site] - disks.used[site, PLANNED]):
        remove(disks, oldest(disks, site, GHOST))
    add(disks, site, content, GHOST)


@kernel
def adopt_plan(disks: Disks, plan: Records, unplanned: Records, awaited: Ints, pushed_mb: Floats) -> None:
    """Replace the last plan, and push. The pushes are added to `pushed_mb`, which is [site, source].

    Every held replica must be in `plan`, or else in `unplanned`, which is in the order of eviction.
    There must be a free entry for each row of `plan`. `awaited` is [content] scratch, all 0: it counts the
    pushes that are still to be made.
    """
    for site in range(len(disks.capacity)):
        for queue in (WANTED, GHOST):
            while oldest(disks, site, queue) != head_of(site, queue):
                remove(disks, oldest(disks, site, queue))
    for old in unplanned:
        make_newest(disks, find(disks, old.site, old.content), MAIN)
    for replica in plan:
        entry = find(disks, replica.site, replica.content)
        if entry != NONE:
            make_newest(disks, entry, PLANNED)
        else:
            add(disks, replica.site, replica.content, WANTED)
            awaited[replica.content] += replica.source != NONE
    # Making room for one push may evict the source of another, so that is left until no push can do without.
    spares_sources, any_left = True, True
    while any_left:
        any_pushed, any_left = False, False
        for replica in plan:
            if replica.source == NONE:
                continue
            site, content = replica.site, replica.content
            source = server_of(disks, nearest_holder(disks, site, content))
            # If its source has gone, the push may not repay its price, so the site waits for a request.
            is_as_near = disks.rtt_ms[site, source] <= disks.rtt_ms[site, replica.source]
            if is_as_near and _fits_beside_plan(disks, site, content):
                if not _make_room(disks, site, disks.size[content], awaited, spares_sources):
                    any_left = True
                    continue
                entry = find(disks, site, content)
                make_newest(disks, entry, PLANNED)
                record_event(disks, PUSH, entry)
                pushed_mb[site, source] += disks.size[content] / 1e6
                any_pushed = spares_sources = True
            replica.source = NONE
            awaited[content] -= 1
        spares_sources = any_pushed


@inner
def _fits_beside_plan(disks: Disks, site: int, content: int) -> bool:
    return disks.size[content] <= disks.capacity[site] - disks.used[site, PLANNED]


@inner
def _make_room(disks: Disks, site: int, size: int, awaited: Ints, spares_sources: bool) -> bool:
    entry = oldest(disks, site, MAIN)
    while free_bytes(disks, site) < size and entry != head_of(site, MAIN):
        newer = disks.entries[entry].newer
        if not (spares_sources and awaited[disks.entries[entry].content] > 0):
            drop(disks, entry)
        entry = newer
    return free_bytes(disks, site) >= size


@kernel
def list_replicas(disks: Disks, replicas: Records) -> int:
    """Fill in the site and content of all that is held, and return how many rows that takes."""
    count = 0
    for site in range(len(disks.capacity)):
        for queue in (MAIN, PLANNED):
            entry = oldest(disks, site, queue)
            while entry != head_of(site, queue):
                replicas[count].site, replicas[count].content = site, disks.entries[entry].content
                entry, count = disks.entries[entry].newer, count + 1
    return count
