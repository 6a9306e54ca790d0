"""The programme's replicas and copies."""

import numpy as np

from benchmarks.highs.programme import Programme
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.cdn.model.rules import fewest_replicas, most_replicas, rules_in
from popray.common.arrays import Flags, Longs

ABSENT = -1  # the column of a replica that no valid plan has


def add_replicas(programme: Programme, instance: Instance, model: Model, start: Flags) -> Longs:
    """Returns each replica's column, [content, period, server]."""
    size, disk = instance.contents.size_mb, instance.servers.disk_mb
    pinned, allowed = np.zeros_like(start), start.copy()
    for number in range(instance.periods):
        rules = rules_in(instance, number)
        pinned[:, number] = rules.required
        allowed[:, number] |= rules.allowed & (size[:, None] <= disk * (1 + 1e-9))
    content, period, server = np.nonzero(allowed)
    storage = size[content] * model.replica_prices.holding[server]
    columns = programme.columns(storage, start[allowed], low=pinned[allowed], whole=True)
    lives, life = np.unique(content * instance.periods + period, return_inverse=True)
    alive, when = model.contents[lives // instance.periods], lives % instance.periods
    counts = programme.rows(len(lives), fewest_replicas(alive, when), most_replicas(alive, when))
    programme.add(counts[life], columns)
    disks, where = np.unique(server * instance.periods + period, return_inverse=True)
    programme.add(
        programme.rows(len(disks), high=disk[disks // instance.periods])[where], columns, size[content]
    )
    holds = np.full(start.shape, ABSENT)
    holds[allowed] = columns
    return holds


def add_copies(programme: Programme, model: Model, holds: Longs, start: Flags, most_arcs: int) -> bool:
    """Returns whether every copy has its exact price.

    A copy may name one of the nearest stores as its source, if that holds the content. Otherwise it pays
    for the next nearest, which is exact when that is the farthest of all.
    """
    content, period, server = np.nonzero(holds[:, 1:] != ABSENT)
    alive = period >= model.contents["first"][content]
    content, period, server = content[alive], period[alive], server[alive]
    rows = programme.rows(len(content), low=0)
    programme.add(rows, holds[content, period + 1, server], -1.0)
    before = holds[content, period, server]
    programme.add(rows[before != ABSENT], before[before != ABSENT])

    network, per_ms = model.network, model.replica_prices.copy_per_ms
    sources = min(network.near.shape[2], max(2, most_arcs // max(1, len(rows)))) if per_ms > 0 else 1
    unpaid = start[content, period + 1, server] & ~start[content, period, server]
    for rank in range(sources):
        near = network.near[network.layer_of[period], server, rank]
        price = model.contents["size"][content] * (
            model.replica_prices.copy[server, period + 1] + per_ms * near["rtt"]
        )
        if rank == sources - 1:
            programme.add(rows, programme.columns(price, unpaid))
            break
        source = holds[content, period, near["server"]]
        offered = (source != ABSENT) & (near["server"] != server)
        taken = unpaid & start[content, period, near["server"]]
        copies = programme.columns(price[offered], taken[offered])
        programme.add(rows[offered], copies)
        links = programme.rows(len(copies), high=0)
        programme.add(links, copies)
        programme.add(links, source[offered], -1.0)
        unpaid &= ~taken
    return per_ms == 0 or sources == network.stores
