"""Quick proofs that the contents cannot fit on the disks. Passing them does not prove that they can."""

import numpy as np

from popray.cdn.instance import Instance
from popray.errors import InputError
from popray.formats.names import quoted
from popray.formats.source import Source

_ALLOWANCE = 1 + 1e-6  # the model's tolerance on capacities
_MOST_NAMED = 5


def require_room(instance: Instance, servers: Source, contents: Source) -> None:
    _require_a_large_enough_disk(instance, servers, contents)
    _require_room_for_pins(instance, servers)
    _require_room_in_all(instance, servers, contents)


def _require_a_large_enough_disk(instance: Instance, servers: Source, contents: Source) -> None:
    size, largest = instance.contents.size_mb, instance.servers.disk_mb.max()
    contents.refuse(
        size > largest * _ALLOWANCE,
        lambda row: (
            f"content {quoted(instance.contents.name[row])} cannot fit anywhere: it takes "
            f"{size[row]:,.10g} MB and the largest disk has {largest:,.10g}. "
            f"Lower size_mb, or raise disk_mb in {servers.name}."
        ),
    )


def _require_room_for_pins(instance: Instance, servers: Source) -> None:
    """A pin is a replica that the `start` or `origin` rule demands."""
    contents, replicas, disk = instance.contents, instance.replicas, instance.servers.disk_mb
    content = np.concatenate((np.arange(len(contents), dtype=np.int32), replicas.content))
    server = np.concatenate((contents.origin, replicas.server))
    first, size = contents.first_period[content], contents.size_mb[content]
    kept = contents.keep_origin[content] & (server == contents.origin[content])
    last = np.where(kept, contents.last_period[content], first)

    for period in np.unique(first):  # a disk's load rises only when a pin begins
        pinned = (first <= period) & (period <= last)
        load = np.bincount(server[pinned], size[pinned], len(disk))
        if (overfull := load > disk * _ALLOWANCE).any():
            row = int(overfull.argmax())
            held = content[pinned & (server == row)]
            names = ", ".join(quoted(name) for name in contents.name.take(held[:_MOST_NAMED]))
            more = f" and {len(held) - _MOST_NAMED:,} more" if len(held) > _MOST_NAMED else ""
            raise servers.error(
                row,
                f"server {quoted(instance.servers.name[row])} cannot fit what it must hold in period "
                f"{period} as an origin or a listed replica: {load[row]:,.10g} MB ({names}{more}), with "
                f"disk_mb {disk[row]:,.10g}. Raise disk_mb, or move an origin or a replica elsewhere.",
            )


def _require_room_in_all(instance: Instance, servers: Source, contents: Source) -> None:
    catalogue, ends = instance.contents, instance.periods + 1
    born = np.bincount(catalogue.first_period, catalogue.size_mb, ends)
    gone = np.bincount(catalogue.last_period + 1, catalogue.size_mb, ends)
    alive, disk = np.cumsum(born - gone), instance.servers.disk_mb.sum()
    if (overfull := alive > disk * _ALLOWANCE).any():
        period = int(overfull.argmax())
        raise InputError(
            f"{contents}: the contents alive in period {period} cannot fit: they take "
            f"{alive[period]:,.10g} MB and all disks together have {disk:,.10g}. "
            f"Raise disk_mb in {servers.name}, or shorten some lives."
        )
