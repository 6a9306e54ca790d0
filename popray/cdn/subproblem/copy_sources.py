"""Where each copy in a subproblem would come from, if `copy_per_ms` is above zero.

That part of a copy's cost depends on which other servers hold the content. A subproblem's replicas can also
be the nearest source for copies that outside servers make.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.costs import ReplicaPrices, distance_cost
from popray.cdn.model.latency_graph import NEIGHBOUR
from popray.cdn.model.model import Model
from popray.cdn.model.network import Network, nearest_holder
from popray.cdn.solution.master import Master
from popray.common.arrays import Flags, Floats, Ints, Longs, Records, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record

_SOURCES = 16  # own servers that a copy may choose from; all other holders count as fixed
_COPY = record(content="i4", period="i4", server="i4", otherwise="f8")


@by_reference
class CopySources(NamedTuple):
    """Empty arrays if distance is free. A period here is the one *before* the new replica."""

    sources: Records  # [own server × periods + period, or an outside copy after those, rank] NEIGHBOUR
    otherwise: Floats  # [own server, content, period] ms to the nearest holder that is not a source
    outside: Records  # the copies that nearby servers make, by content
    outside_start: Longs  # [content]


def build_copy_sources(model: Model, master: Master, own: Ints, contents: Ints, sites: Ints) -> CopySources:
    periods = model.periods
    if model.replica_prices.copy_per_ms == 0:
        nothing = np.empty(0, _COPY)
        return CopySources(np.empty((0, 0), NEIGHBOUR), np.empty((0, 0, 0)), nothing, np.zeros(1, np.int64))
    others = np.setdiff1d(sites, own)
    held = master.held[contents[:, None], :, others].transpose(0, 2, 1)
    alive = master.replicas[contents, :-1, None] > 0
    content, period, place = np.nonzero(held[:, 1:] & ~held[:, :-1] & alive)
    outside = np.zeros(len(content), _COPY)
    outside["content"], outside["period"], outside["server"] = content, period, others[place]
    sources = np.zeros((len(own) * periods + len(outside), min(len(own), _SOURCES)), NEIGHBOUR)
    sources["server"] = -1
    otherwise = np.zeros((len(own), len(contents), periods))
    copy_sources = CopySources(sources, otherwise, outside, group_starts(content, len(contents)))
    local = np.full(len(model.disk), -1, np.int32)
    local[own] = np.arange(len(own))
    _measure(model, master.held, own, contents, local, np.zeros(len(local), np.bool_), copy_sources)
    return copy_sources


@kernel
def _measure(
    model: Model,
    held: Flags,
    own: Ints,
    contents: Ints,
    local: Ints,
    listed: Flags,
    copy_sources: CopySources,
) -> None:
    network, periods = model.network, held.shape[1]
    for row in range(len(copy_sources.sources)):
        sources, extra = copy_sources.sources[row], row - len(own) * periods
        if extra < 0:
            server, period = own[row // periods], row % periods
        else:
            server, period = copy_sources.outside[extra].server, copy_sources.outside[extra].period
        count = 0
        for neighbour in network.near[network.layer_of[period], server]:
            if count < len(sources) and local[neighbour.server] >= 0:
                sources[count].server, sources[count].rtt = local[neighbour.server], neighbour.rtt
                listed[neighbour.server] = True
                count += 1
        if extra < 0:
            for place, content in enumerate(contents):
                nearest = _to_other_holder(network, server, period, held[content, period], listed)
                copy_sources.otherwise[row // periods, place, period] = nearest
        else:
            copy = copy_sources.outside[extra]
            copy.otherwise = _to_other_holder(
                network, server, period, held[contents[copy.content], period], listed
            )
        for source in sources[:count]:
            listed[own[source.server]] = False


@inner
def _to_other_holder(network: Network, server: int, period: int, holds: Flags, listed: Flags) -> float:
    """If there is none, a new placement can still have one among the unlisted own servers, however far."""
    _, rtt = nearest_holder(network, server, period, holds, listed)
    if rtt < np.inf:
        return rtt
    layer = network.layer_of[period]
    return max(network.farthest_bound[layer, server], network.near[layer, server, -1].rtt)


@inner
def source_ms(copy_sources: CopySources, held: Flags, server: int, content: int, period: int) -> float:
    """The ms from an own server to the nearest other holder. `held` is [own server, content, period]."""
    nearest = copy_sources.otherwise[server, content, period]
    for source in copy_sources.sources[server * held.shape[2] + period]:
        if source.server >= 0 and source.server != server and held[source.server, content, period]:
            return min(nearest, source.rtt)
    return nearest


@inner
def total_ms(copy_sources: CopySources, held: Flags, content: int, first: int) -> float:
    """The distances of all copies of a content, summed. Its life begins in period `first`."""
    own, _, periods = held.shape
    total = 0.0
    for server in range(own):
        for period in range(first, periods - 1):
            if held[server, content, period + 1] and not held[server, content, period]:
                total += source_ms(copy_sources, held, server, content, period)
    for index in range(copy_sources.outside_start[content], copy_sources.outside_start[content + 1]):
        nearest = copy_sources.outside[index].otherwise
        for source in copy_sources.sources[own * periods + index]:
            if source.server >= 0 and held[source.server, content, copy_sources.outside[index].period]:
                nearest = min(nearest, source.rtt)
        total += nearest
    return total


@kernel
def distance_costs(
    copy_sources: CopySources, prices: ReplicaPrices, catalogue: Records, held: Flags
) -> float:
    """What all copies of a placement pay for distance."""
    total = 0.0
    for index, content in enumerate(catalogue):
        total += distance_cost(prices, content.size, total_ms(copy_sources, held, index, content.first))
    return total
