"""The default optimiser: the market where disks hold many contents, and ILSAM where that does not gain."""

from dataclasses import dataclass

import numpy as np

from popray.cdn.ilsam.board import build_board
from popray.cdn.market.trading import is_fine_grained, trade
from popray.cdn.merge import Change
from popray.cdn.subproblem.changes import route_change
from popray.cdn.subproblem.extract import Subproblem
from popray.popmusic.pool import Budget, Optimiser

_PASSES = 6
_STEEPNESS = 2.0  # steeper than at the start of a run, since there is now a good placement to keep


@dataclass(frozen=True)
class MarketFirst:
    otherwise: Optimiser

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        if is_fine_grained(subproblem.held, subproblem.pinned):
            board, passes = build_board(subproblem, np.inf), round(_PASSES * budget.effort**0.5)
            if trade(
                subproblem, board, generator, passes, _STEEPNESS, lambda: budget.expired, budget.deadline
            ):
                change = route_change(subproblem, board.held)
                if change is not None and change.gain > subproblem.least_gain:
                    return change
        return None if budget.expired else self.otherwise(subproblem, generator, budget)
