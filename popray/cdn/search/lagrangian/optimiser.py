"""The default optimiser: the Lagrangian search where disks hold many contents, and otherwise ILSAM."""

from dataclasses import dataclass

import numpy as np

from popray.cdn.search.lagrangian.passes import PassSettings, holds_many_contents, lagrangian_search
from popray.cdn.search.state import build_search_state
from popray.cdn.solution.merge import Change
from popray.cdn.subproblem.changes import route_change
from popray.cdn.subproblem.extract import Subproblem
from popray.common.budget import Budget, share_of
from popray.popmusic.pool import Optimiser

# The penalty starts higher than for a first plan, since there is now a good placement to keep.
_USUAL = PassSettings(passes=6, penalty=2.0)
# A first plan in several blocks has had no Lagrangian search. Shards get only part of the spare bandwidth.
FOR_SHARDS = PassSettings(passes=12, penalty=1.0, move_rate=0.03, heavy=0.1)
_SEARCH_SHARE = 0.85  # of the time; the rest is for routing


@dataclass(frozen=True)
class LagrangianFirst:
    otherwise: Optimiser
    settings: PassSettings = _USUAL

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        if holds_many_contents(subproblem.held, subproblem.pinned):
            # With no passes only the exchanges are left. They keep a good packing, which passes would undo.
            for passes in (round(self.settings.passes * budget.effort**0.5), 0):
                if budget.expired:
                    return None
                state = build_search_state(subproblem, np.inf)
                settings = self.settings._replace(passes=passes)
                fits = lagrangian_search(
                    subproblem, state, generator, settings, share_of(budget, _SEARCH_SHARE)
                )
                if fits and not budget.expired:
                    change = route_change(subproblem, state.held, budget)
                    if change is not None and change.gain > subproblem.rounding_gain:
                        return change
        return None if budget.expired else self.otherwise(subproblem, generator, budget)
