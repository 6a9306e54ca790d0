"""Leaving out arcs where a whole network is overloaded.

There, bandwidth is worth far more than any delivery costs. Every late period then gets a slot, so there are
very many arcs, and it hardly matters which of them a slot uses.
"""

import numpy as np

from popray.cdn.flow.demand import Demand

_ARCS_PER_PORT = 150
_DOMINANT = 10  # a port's price, as a multiple of an arc's cost, above which the arc may be left out


def thinned(demand: Demand, generator: np.random.Generator) -> Demand:
    """The demand with a random sample of those arcs. Each slot keeps its first, and any that is in use."""
    arcs, first_arc = demand.arcs, demand.slots["first_arc"]
    if len(arcs) <= (allowed := _ARCS_PER_PORT * len(demand.capacity)):
        return demand
    is_optional = (demand.price[arcs["port"]] > _DOMINANT * arcs["cost"]) & (arcs["flow"] == 0)
    is_optional[first_arc[first_arc < len(arcs)]] = False
    if (optional := np.count_nonzero(is_optional)) <= allowed:
        return demand
    kept = ~is_optional | (generator.random(len(arcs), np.float32) < allowed / optional)
    slots = demand.slots.copy()
    slots["first_arc"] = np.append(0, np.cumsum(kept))[first_arc]
    return demand._replace(slots=slots, arcs=arcs[kept])
