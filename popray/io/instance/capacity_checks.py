"""Fast infeasibility checks on disk capacity (necessary conditions only), and on memory."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.rules import starting_replicas
from popray.cdn.model.tolerances import RULE_TOLERANCE
from popray.common.arrays import Floats
from popray.io.limits import require_memory
from popray.io.tables.source import Source
from popray.io.text.names import quoted, short_list

_ALLOWANCE = 1 + RULE_TOLERANCE


def require_room(instance: Instance, servers: Source, contents: Source) -> None:
    """A disk that was already reported as invalid counts as infinite, and an invalid content as empty."""
    given = instance.contents
    disk = np.where(instance.servers.disk_mb < 0, np.inf, instance.servers.disk_mb)
    contents.reject_rows(
        too_large := given.size_mb > disk.max() * _ALLOWANCE,
        lambda row: (
            f"content {quoted(given.name[row])} cannot fit anywhere: it takes "
            f"{given.size_mb[row]:,.10g} MB and the largest disk has {disk.max():,.10g}. "
            f"Lower size_mb, or raise disk_mb in {servers.name}."
        ),
    )
    has_life = (given.first_period >= 0) & (given.first_period <= given.last_period)
    size = np.where(has_life & ~too_large & (given.size_mb > 0), given.size_mb, 0)
    if _has_room_for_required(instance, size, disk, servers):
        _require_room_in_all(instance, size, disk, servers, contents)


def require_memory_to_plan(instance: Instance) -> None:
    """Separate from reading, because an instance may be read here and planned on a larger machine."""
    contents, periods, servers = len(instance.contents), instance.periods, len(instance.servers)
    with_rules = len(np.unique(instance.rules.content))
    require_memory(
        periods * ((contents + with_rules) * servers + 4 * contents + 40 * servers),
        f"planning {contents:,} contents × {periods:,} periods × {servers:,} servers",
        instance.source or "the instance",
        "Use fewer and longer periods, fewer contents, or a larger machine.",
    )


def _has_room_for_required(instance: Instance, sizes: Floats, disk: Floats, servers: Source) -> bool:
    """Whether each disk fits the replicas that the rules require there. Reports those that do not."""
    contents, required = instance.contents, starting_replicas(instance)
    known = (required.server >= 0) & (sizes[required.content] > 0)
    ever_held = np.bincount(required.server[known], sizes[required.content[known]], len(disk))
    tight = known & (ever_held > disk * _ALLOWANCE)[required.server]
    content, server, first, last = (column[tight] for column in required)
    size = sizes[content]
    overfull_in = np.full(len(disk), -1)
    for period in np.unique(first):  # a disk's load rises only when a required replica appears
        pinned = (first <= period) & (period <= last)
        load = np.bincount(server[pinned], size[pinned], len(disk))
        overfull_in[(load > disk * _ALLOWANCE) & (overfull_in < 0)] = period

    def problem(row: int) -> str:
        period = overfull_in[row]
        held = content[(first <= period) & (period <= last) & (server == row)]
        names = short_list(held.tolist(), lambda index: quoted(contents.name[index]))
        return (
            f"server {quoted(instance.servers.name[row])} cannot fit what it must hold in period "
            f"{period} as an origin or a listed replica: {sizes[held].sum():,.10g} MB ({names}), with "
            f"disk_mb {disk[row]:,.10g}. Raise disk_mb, or move an origin or a replica elsewhere."
        )

    servers.reject_rows(overfull_in >= 0, problem)
    return bool((overfull_in < 0).all())


def _require_room_in_all(
    instance: Instance, size: Floats, disk: Floats, servers: Source, contents: Source
) -> None:
    catalogue, ends, known = instance.contents, instance.periods + 1, size > 0
    born = np.bincount(catalogue.first_period[known], size[known], ends)
    gone = np.bincount(catalogue.last_period[known] + 1, size[known], ends)
    alive = np.cumsum(born - gone)
    if (overfull := alive > disk.sum() * _ALLOWANCE).any():
        period = int(overfull.argmax())
        contents.reject_table(
            f"the contents alive in period {period} cannot fit: they take "
            f"{alive[period]:,.10g} MB and all disks together have {disk.sum():,.10g}. "
            f"Raise disk_mb in {servers.name}, or shorten some lives.",
            in_header=False,
        )
