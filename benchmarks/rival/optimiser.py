"""Fix-and-optimise: HiGHS chooses the replicas of a few servers and contents, and all else is fixed.

It is a popray optimiser, so it has the same first plan, neighbourhoods, workers, routing and merging.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from benchmarks.rival.programme import Programme
from popray import Budget, Neighbourhood
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags, Floats, Longs

_OPTIONS = {
    **{"output_flag": False, "threads": 1},
    "mip_rel_gap": 0.0,  # the prices of backlog add a large constant to the objective
    # A programme lasts about a second, which these would take up.
    **{"mip_allow_restart": False, "mip_detect_symmetry": False, "mip_pscost_minreliable": 0},
    "mip_heuristic_run_feasibility_jump": False,
}


@dataclass(frozen=True)
class FixAndOptimise:
    """The first two grow with the effort, which rises each time that no neighbourhood gains."""

    arcs: int  # contents are drawn until their deliveries have so many variables
    seconds: float = 5.0  # for one programme
    gap: float = 3e-3  # HiGHS stops within this share of the cost of delivery that it could save
    rins: bool = True  # whether to fix, too, the replicas on which the LP relaxation agrees with the plan

    def __call__(
        self, neighbourhood: Neighbourhood, generator: np.random.Generator, budget: Budget
    ) -> Flags | None:
        subproblem = neighbourhood._subproblem
        chosen = _draw_contents(subproblem, self.arcs * budget.effort**0.5, generator)
        is_free = ~subproblem.pinned[:, chosen]

        programme = Programme()
        holds = _add_replicas(programme, subproblem, chosen, is_free)
        _add_copies(programme, subproblem, chosen, holds, is_free)
        _add_deliveries(programme, subproblem, chosen, holds)
        highs = highspy.Highs()
        seconds = max(0.0, min(self.seconds * budget.effort**0.5, budget.seconds_left))
        options = _OPTIONS | {
            "random_seed": int(generator.integers(2**31)),
            "time_limit": seconds,
            "mip_abs_gap": self.gap * _avoidable_cost(subproblem, chosen),
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        programme.load(highs)
        if self.rins:
            _fix_where_the_relaxation_agrees(highs, holds.ravel(), subproblem.held[:, chosen].ravel())
        highs.run()
        if not highs.getSolution().value_valid:
            return None
        held = subproblem.held.copy()
        held[:, chosen] = np.asarray(highs.getSolution().col_value)[holds] > 0.5
        # Within its tolerances, HiGHS may overfill a disk.
        return held if (held != subproblem.held).any() and subproblem.fits_disks(held) else None


def _avoidable_cost(subproblem: Subproblem, chosen: Longs) -> float:
    """What the chosen contents' deliveries cost above the cheapest arc of each slot."""
    demand = subproblem.demand
    slot, cheapest = demand.slot_of_arc(), np.full(len(demand.slots), np.inf)
    np.minimum.at(cheapest, slot, demand.arcs["cost"])
    is_chosen = np.isin(subproblem.content_of[demand.need_of_slot()[slot]], chosen)
    return float((demand.arcs["cost"] - cheapest[slot]) @ (demand.arcs["flow"] * is_chosen))


def _fix_where_the_relaxation_agrees(highs: highspy.Highs, columns: Longs, held: Flags) -> None:
    """Danna, Rothberg and Le Pape's relaxation induced neighbourhood."""
    start = highs.getSolution()
    highs.setOptionValue("solve_relaxation", True)
    highs.clearSolver()
    highs.run()
    agrees = np.abs(np.asarray(highs.getSolution().col_value)[columns] - held) < 0.01
    highs.setOptionValue("solve_relaxation", False)
    highs.changeColsBounds(agrees.sum(), columns[agrees].astype(np.int32), *[held[agrees].astype(float)] * 2)
    highs.clearSolver()
    highs.setSolution(start)


def _draw_contents(subproblem: Subproblem, most_arcs: float, generator: np.random.Generator) -> Longs:
    """At random, but the more often the more they are requested here. A replica counts as an arc."""
    demand, (servers, contents, periods) = subproblem.demand, subproblem.held.shape
    arcs = np.bincount(subproblem.content_of[demand.need_of_slot()[demand.slot_of_arc()]], minlength=contents)
    order = np.argsort(generator.exponential(size=contents) / np.sqrt(1 + arcs))
    count = np.searchsorted(np.cumsum(arcs[order] + servers * periods), most_arcs)
    return np.sort(order[: max(3, count)])


def _add_replicas(programme: Programme, subproblem: Subproblem, chosen: Longs, is_free: Flags) -> Longs:
    """Returns each replica's column, [server, chosen content, period]."""
    prices, held = subproblem.replica_prices, subproblem.held[:, chosen]
    size = subproblem.catalogue["size"][chosen][:, None]
    storage = np.broadcast_to(prices.holding[:, None, None] * size, held.shape)
    low, high = held & ~is_free, held | is_free
    holds = programme.columns(storage.ravel(), held.ravel(), low.ravel(), high.ravel(), whole=True).reshape(
        held.shape
    )

    def add_sums(axis: int, weight: Floats | float, low: Floats | float, high: Floats) -> None:
        rows = programme.rows(high.size, np.broadcast_to(low, high.shape).ravel(), high.ravel()).reshape(
            high.shape
        )
        programme.add(
            *(each.ravel() for each in np.broadcast_arrays(np.expand_dims(rows, axis), holds, weight))
        )

    used = (size * held).sum(axis=1)
    others = np.einsum("k,jkt->jt", subproblem.catalogue["size"], subproblem.held) - used
    add_sums(1, size, -np.inf, np.maximum(used, subproblem.space - others))
    add_sums(0, 1.0, subproblem.needed[chosen].astype(float), subproblem.most[chosen].astype(float))

    return holds


def _add_copies(
    programme: Programme, subproblem: Subproblem, chosen: Longs, holds: Longs, is_free: Flags
) -> None:
    """A new replica is copied from a holder in the neighbourhood, or from the nearest one outside it."""
    prices, held, sources = subproblem.replica_prices, subproblem.held[:, chosen], subproblem.copy_sources
    may_change = is_free[:, :, 1:] | is_free[:, :, :-1]
    may_copy = may_change | (held[:, :, 1:] & (prices.copy_per_ms > 0))  # its source may change
    server, content, before = np.nonzero(may_copy)
    size, unpaid = subproblem.catalogue["size"][chosen][content], (held[:, :, 1:] > held[:, :, :-1])[may_copy]
    rows = programme.rows(len(server), low=0)
    programme.add(rows, holds[server, content, before + 1], -1.0)
    programme.add(rows, holds[server, content, before])

    def add_source(which: Flags, ms: Floats, is_taken: Flags) -> Longs:
        price = size * (prices.copy[server, before + 1] + prices.copy_per_ms * ms)
        copies = programme.columns(price[which], is_taken[which])
        programme.add(rows[which], copies)
        return copies

    otherwise = np.zeros(len(server))
    if prices.copy_per_ms > 0:
        otherwise = sources.otherwise[server, chosen[content], before]
        for source in sources.sources[server * held.shape[2] + before].T:  # the nearest first
            is_offered = (source["server"] >= 0) & (source["server"] != server) & (source["rtt"] < otherwise)
            is_taken = unpaid & is_offered & held[source["server"], content, before]
            links = programme.rows(int(is_offered.sum()), high=0)
            programme.add(links, add_source(is_offered, source["rtt"], is_taken))
            programme.add(links, holds[source["server"], content, before][is_offered], -1.0)
            unpaid &= ~is_taken
    # A content's first replica has no source, and is pinned.
    is_possible = np.isfinite(otherwise) | unpaid
    add_source(is_possible, np.where(np.isfinite(otherwise), otherwise, 0.0), unpaid)


def _add_deliveries(programme: Programme, subproblem: Subproblem, chosen: Longs, holds: Longs) -> None:
    """A column is the share of its slot's limit that an arc carries. Other contents keep their bandwidth."""
    demand, (servers, _, periods) = subproblem.demand, subproblem.held.shape
    slot = demand.slot_of_arc()
    need = demand.need_of_slot()[slot]
    limit = np.minimum(demand.slots["limit"][slot], demand.needs["volume"][need])
    is_chosen = np.isin(subproblem.content_of[need], chosen) & (limit > 0)
    taken = np.bincount(
        demand.arcs["port"][~is_chosen], demand.arcs["flow"][~is_chosen], len(demand.capacity)
    )
    arcs, slot, need, limit = (each[is_chosen] for each in (demand.arcs, slot, need, limit))
    shares = programme.columns(
        (arcs["cost"] + demand.slots["wait"][slot]) * limit, np.minimum(1, arcs["flow"] / limit)
    )

    def add_limits(group: Longs, most: Floats) -> tuple[Longs, Longs, Floats]:
        """Rows are scaled to a limit of 1. Returns the groups, their rows, and the share used of each."""
        groups, which = np.unique(group, return_inverse=True)
        used = np.bincount(which, arcs["flow"], len(groups))
        most = np.maximum.reduce([most[groups], used, np.full(len(groups), 1e-6)])
        rows = programme.rows(len(groups), low=1 if group is need else -np.inf, high=1)
        programme.add(rows[which], shares, limit / most[which])
        return groups, rows, used / most

    add_limits(slot, demand.slots["limit"])
    add_limits(arcs["port"].astype(np.int64), demand.capacity - taken)
    needs, rows, served = add_limits(need, demand.needs["volume"])
    programme.add(
        rows, programme.columns(demand.needs["unserved"][needs] * demand.needs["volume"][needs], 1 - served)
    )

    # One row for each arc, not one for each replica: that is what makes the relaxation tight.
    server, period = np.divmod(arcs["port"], periods)
    own = np.flatnonzero(server < servers)
    links = programme.rows(len(own), high=0)
    programme.add(links, shares[own])
    programme.add(
        links,
        holds[server[own], np.searchsorted(chosen, subproblem.content_of[need[own]]), period[own]],
        -1.0,
    )
