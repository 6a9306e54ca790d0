"""ILSAM itself: trips of ARTR, each from a kick to the best placement, until several in a row gain nothing."""

import math
import os
from dataclasses import dataclass

import numpy as np

from popray.cdn.flow.balance import UNFINISHED, balance
from popray.cdn.flow.graph import Flow, build_flow, masters_cost, port_prices, rerouted
from popray.cdn.flow.seating import seat_all
from popray.cdn.ilsam.artr import Search, new_search, travel
from popray.cdn.ilsam.board import Board, build_board
from popray.cdn.ilsam.moves import new_hand
from popray.cdn.ilsam.schedule import new_desk
from popray.cdn.ilsam.trial import open_ledger
from popray.cdn.merge import FLIP, Change
from popray.cdn.subproblem.extract import Subproblem
from popray.chance import new_dice
from popray.popmusic.pool import Budget

_SLICE = 2e6  # work between looks at the clock: some ten milliseconds


def knob(name: str, default: float) -> float:
    return float(os.environ.get(name, default))


@dataclass(frozen=True)
class Ilsam:
    iterations: int = 1  # without gain
    reports_early: bool = False

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        search = self.begin(subproblem, generator, budget)
        if search is None:
            return None
        servers = len(subproblem.held)
        length = math.ceil(knob("LEN", 20) * servers * budget.effort)
        scale = float(subproblem.copy_price.mean() * subproblem.catalogue["size"].mean())
        failures = 0
        while failures < self.iterations and not budget.expired:
            best = search.trip["best"][0]
            search.trip["left"] = length
            while search.trip["left"][0] > 0 and not budget.expired:
                travel(search, 0, length, knob("TEMP", 0.05) * scale, knob("FLOOR", 0.3), _SLICE)
            if self.reports_early and search.trip["best"][0] < best:
                break
            failures = 0 if search.trip["best"][0] < best and knob("AGAIN", 0) else failures + 1
        search.trip["left"] = 0
        travel(search, 0, 0, 0.0, 0.0, _SLICE)
        global LAST
        LAST = search
        return change_of(subproblem, search.board, search.flow, -float(search.ledger.totals["cost"][0]))

    def begin(self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget) -> Search | None:
        if subproblem.held.size == 0:
            return None
        board = build_board(subproblem, knob("TOL", 0.15))
        flow = build_flow(subproblem.demand, board.holds[board.offers["cell"]])
        seat_all(flow)
        while balance(flow, np.inf, _SLICE) == UNFINISHED:
            if budget.expired:
                return None
        ledger = open_ledger(board, flow, masters_cost(subproblem.demand))
        hand = new_hand(
            board,
            subproblem.neighbours,
            new_dice(generator),
            knob("NOISE", 0.2),
            int(knob("RESP", 10)),
            int(knob("RIV", 7)),
        )
        return new_search(board, new_desk(*board.held.shape[1:]), hand, flow, ledger, 1e-6)


def change_of(subproblem: Subproblem, board: Board, flow: Flow, gain: float) -> Change | None:
    if gain <= 1e-6:
        return None
    servers, _, periods = board.held.shape
    server, content, period = np.nonzero(board.held != subproblem.held)
    flips = np.empty(len(server), FLIP)
    flips["server"], flips["content"] = subproblem.demand.servers[server], subproblem.contents[content]
    flips["period"], flips["held"] = period, board.held[server, content, period]
    requests, shares = rerouted(subproblem.demand, flow, periods)
    prices = port_prices(flow).reshape(-1, periods)[:servers]
    return Change(flips, requests, shares, subproblem.demand.servers[:servers], prices, gain)


def reprice(subproblem: Subproblem, flips: np.ndarray) -> Change | None:
    """The change that makes these flips on a fresh subproblem and routes it, if they can all be made."""
    demand, (servers, _, periods) = subproblem.demand, subproblem.held.shape
    own, held = demand.servers[:servers], subproblem.held.copy()
    flips = flips[np.isin(flips["content"], subproblem.contents)]
    order = np.argsort(own)
    server = order[np.searchsorted(own, flips["server"], sorter=order)]
    held[server, np.searchsorted(subproblem.contents, flips["content"]), flips["period"]] = flips["held"]
    if not (subproblem.elsewhere + held.sum(axis=0)).all():
        return None
    place, period = np.divmod(demand.arcs["port"], periods)
    content = np.searchsorted(subproblem.contents, demand.needs["content"][:-1])
    content = np.repeat(content, np.diff(demand.slots["first_arc"][demand.needs["first_slot"]]))
    flow = build_flow(demand, (place >= servers) | held[np.minimum(place, servers - 1), content, period])
    seat_all(flow)
    balance(flow, np.inf, np.inf)
    requests, shares = rerouted(demand, flow, periods)
    return Change(flips, requests, shares, own, port_prices(flow).reshape(-1, periods)[:servers], 0.0)
