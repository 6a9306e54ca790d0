"""The default optimiser: the market where disks hold many contents, and ILSAM where that does not gain."""

from dataclasses import dataclass

import numpy as np

from popray.cdn.search.lagrangian.passes import Terms, is_fine_grained, trade
from popray.cdn.search.state import build_board
from popray.cdn.solution.merge import Change
from popray.cdn.subproblem.changes import route_change
from popray.cdn.subproblem.extract import Subproblem
from popray.common.budget import Budget
from popray.popmusic.pool import Optimiser

# Steeper than at the start of a run, since there is now a good placement to keep.
_USUAL = Terms(passes=6, steepness=2.0)
# Shards have had no market yet, and only their share of the bandwidth: overloading it is dear.
FOR_SHARDS = Terms(passes=12, steepness=1.0, zeal=0.03, heavy=0.1)


@dataclass(frozen=True)
class MarketFirst:
    otherwise: Optimiser
    terms: Terms = _USUAL

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        if is_fine_grained(subproblem.held, subproblem.pinned):
            board = build_board(subproblem, np.inf)
            terms = self.terms._replace(passes=round(self.terms.passes * budget.effort**0.5))
            if trade(subproblem, board, generator, terms, budget):
                change = route_change(subproblem, board.held)
                if change is not None and change.gain > subproblem.least_gain:
                    return change
        return None if budget.expired else self.otherwise(subproblem, generator, budget)
