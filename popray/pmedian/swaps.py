"""Annealing by swaps: a site becomes a median, in place of the median that is then missed least."""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.budget import Budget
from popray.common.compiled import inner, kernel
from popray.common.random_numbers import RandomState, uniform
from popray.pmedian.offers import Offers

_SLICE = 2e7  # offers looked at between returns to Python
_COOLING = 0.15  # the last temperature, as a share of the first


class Board(NamedTuple):
    """An array by site has one place more, which stands for a client's fallback."""

    chosen: Flags  # [site]
    medians: Ints
    place: Ints  # [site] among the medians
    first: Ints  # [client] its nearest median
    second: Ints
    first_cost: Floats
    second_cost: Floats
    loss: Floats  # [site] were this median dropped
    relief: Floats  # [site] of that loss, by the site that is being tried
    touched: Ints  # the medians that have some relief
    rise: Floats  # [site] in cost, by its best swap, when it was last tried
    cursor: (
        Longs  # [2] the place of the median with the least loss that was seen of late; and the next to see
    )

    @property
    def cost(self) -> float:
        return float(self.first_cost.sum())


def board_of(offers: Offers, medians: np.ndarray) -> Board:
    sites, clients = offers.sites + 1, len(offers.fallback)
    board = Board(
        chosen=np.zeros(sites, np.bool_),
        medians=medians.astype(np.int32),
        place=np.zeros(sites, np.int32),
        first=np.zeros(clients, np.int32),
        second=np.zeros(clients, np.int32),
        first_cost=np.zeros(clients),
        second_cost=np.zeros(clients),
        loss=np.zeros(sites),
        relief=np.zeros(sites),
        touched=np.zeros(sites, np.int32),
        rise=np.zeros(sites),
        cursor=np.zeros(2, np.int64),
    )
    board.chosen[medians], board.place[medians] = True, np.arange(len(medians))
    _seat_all(offers, board)
    return board


def anneal(offers: Offers, board: Board, heat: float, sweeps: int, rng: RandomState, budget: Budget) -> None:
    """Cool from `heat` over so many sweeps, and then swap until no swap gains."""
    stride = max(1, int(_SLICE / max(1, len(offers.by_site.cost))))
    heats, least = heat * _COOLING ** np.linspace(0, 1, sweeps), 1e-11 * board.cost / len(board.medians)
    for done in range(0, sweeps, stride):
        if not budget.expired:
            _sweep(offers, board, heats[done : done + stride], least, rng)
    for _ in range(100):
        if not _sweep(offers, board, np.zeros(1), least, rng) or budget.expired:
            break


@kernel
def _seat_all(offers: Offers, board: Board) -> None:
    for client in range(len(board.first)):
        _seat(offers, board, client)


@kernel
def _sweep(offers: Offers, board: Board, heats: Floats, least: float, rng: RandomState) -> int:
    """Try each site once at each temperature. Returns the number of swaps."""
    swaps = 0
    for heat in heats:
        for site in range(len(board.chosen) - 1):
            if not board.chosen[site]:
                rise, leaving = _best_swap(offers, board, site)
                board.rise[site] = rise
                if rise < -least or (rise < 12 * heat and rise + least < -heat * np.log(1 - uniform(rng))):
                    _swap(offers, board, site, leaving)
                    swaps += 1
    return swaps


@inner
def _best_swap(offers: Offers, board: Board, site: int) -> tuple[float, int]:
    start, other, costs = offers.by_site
    first, first_cost, second_cost, relief = board.first, board.first_cost, board.second_cost, board.relief
    saving, touched = 0.0, 0
    for entry in range(np.uint64(start[site]), np.uint64(start[site + 1])):
        client, cost = np.uint32(other[entry]), costs[entry]
        if cost < second_cost[client]:
            now, median = first_cost[client], np.uint32(first[client])
            saving += max(0.0, now - cost)
            spared = second_cost[client] - max(now, cost)
            if relief[median] == 0 and spared > 0:
                board.touched[touched] = median
                touched += 1
            relief[median] += spared

    # A median far off may be missed least. Looking at one more each time soon finds it.
    cursor = board.cursor
    cursor[1] = cursor[1] + 1 if cursor[1] + 1 < len(board.medians) else 0
    if board.loss[board.medians[cursor[1]]] < board.loss[board.medians[cursor[0]]]:
        cursor[0] = cursor[1]
    leaving = board.medians[cursor[0]]
    loss = board.loss[leaving]
    for near in board.touched[:touched]:
        if board.chosen[near] and board.loss[near] - relief[near] < loss:
            leaving, loss = near, board.loss[near] - relief[near]
        relief[near] = 0.0
    return loss - saving, leaving


@inner
def _swap(offers: Offers, board: Board, site: int, leaving: int) -> None:
    board.chosen[site], board.chosen[leaving] = True, False
    board.place[site] = board.place[leaving]
    board.medians[board.place[site]] = site
    start, other, costs = offers.by_site
    for entry in range(start[site], start[site + 1]):
        client, cost = other[entry], costs[entry]
        if cost < board.second_cost[client]:
            board.loss[board.first[client]] -= board.second_cost[client] - board.first_cost[client]
            if cost < board.first_cost[client]:
                board.second[client], board.second_cost[client] = (
                    board.first[client],
                    board.first_cost[client],
                )
                board.first[client], board.first_cost[client] = site, cost
            else:
                board.second[client], board.second_cost[client] = site, cost
            board.loss[board.first[client]] += board.second_cost[client] - board.first_cost[client]
    for client in other[start[leaving] : start[leaving + 1]]:
        if board.first[client] == leaving or board.second[client] == leaving:
            board.loss[board.first[client]] -= board.second_cost[client] - board.first_cost[client]
            _seat(offers, board, client)
    board.loss[leaving] = 0.0  # it is, but for rounding


@inner
def _seat(offers: Offers, board: Board, client: int) -> None:
    start, other, costs = offers.by_client
    nobody = len(board.chosen) - 1
    first, second, first_cost, second_cost = nobody, nobody, offers.fallback[client], offers.fallback[client]
    for entry in range(start[client], start[client + 1]):
        if board.chosen[other[entry]] and costs[entry] < second_cost:
            if first != nobody:
                second, second_cost = other[entry], costs[entry]
                break
            first, first_cost = other[entry], costs[entry]
    board.first[client], board.first_cost[client] = first, first_cost
    board.second[client], board.second_cost[client] = second, second_cost
    board.loss[first] += second_cost - first_cost
