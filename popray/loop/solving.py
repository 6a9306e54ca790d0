"""A turn's plan, and the actions that follow from it."""

import numpy as np
import pyarrow as pa

from popray.applying.actions import Actions, routes_of
from popray.cdn.model.instance import Instance
from popray.common.cores import usable_cores
from popray.loop.config import LoopConfig
from popray.loop.situation import Situation
from popray.solving.cdn.result import Result
from popray.solving.cdn.runner import run
from popray.solving.context import RunContext
from popray.solving.settings import Settings

_MOST_WORKERS = 4  # by default; so many are threads, and need no Ray
_SUBPROBLEMS_PER_SITE = 4  # after which the search of a small network ends early


def solve_forecast(instance: Instance, config: LoopConfig) -> tuple[Result, float]:
    """Also returns the share of the cost that the search saved. Its time begins after the first plan."""
    workers = config.workers or min(_MOST_WORKERS, usable_cores())
    first = run(instance, RunContext(Settings(max_subproblems=0, workers=workers)))
    if config.time_limit == 0 or first.cost == 0:
        return first, 0.0
    settings = Settings(
        time_limit=config.time_limit, subproblems_per_part=_SUBPROBLEMS_PER_SITE, workers=workers
    )
    searched = run(instance, RunContext(settings), start=first.plan)
    return searched, max(0.0, 1 - searched.cost / first.cost)


def actions_of(changes: pa.Table | None, routing: pa.Table | None, situation: Situation) -> Actions:
    """With no plan, the sites hold what they have and what is pinned."""
    constraints, names = situation.constraints, situation.catalogue.names
    servers = constraints.network.names.to_pylist()
    if changes is None:
        content, server = np.concatenate([constraints.held, constraints.pins], axis=1)
        rows = [
            ("hold", servers[at], name, "")
            for name, at in zip(names.take(content).to_pylist(), server, strict=True)
        ]
    else:
        keeping = set(constraints.network.names.filter(constraints.caches).to_pylist())  # as only nginx does
        rows = [
            ("push" if action == "keep" and server not in keeping else action, server, content, source or "")
            for action, server, content, source in zip(*changes.to_pydict().values(), strict=True)
        ]
    rows += [("drop", server, content, "") for server, content in constraints.unplannable]
    rtt = constraints.network.rtt_ms.tolist()
    trips = [
        (site, server, ms)
        for site, row in zip(servers, rtt, strict=True)
        for server, ms in zip(servers, row, strict=True)
    ]
    shares = routing.select(["share", "site", "content", "server", "period"]).to_pydict() if routing else {}
    return Actions(rows, routes_of(zip(*shares.values(), strict=True), 1), trips, situation.config.period)
