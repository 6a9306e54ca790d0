"""The model's rules on placement, as the search applies them: `life`, `start` and `origin`.

A *cell* is one content on one server in one period. A *pinned* cell is one where the rules leave no choice:
it must be held, or must not be. Capacities are plain arrays in `Model`, and the flow keeps the rules on
deliveries by its construction.

The functions that take `content` accept one CONTENT record in compiled code, or arrays that broadcast.
"""

from typing import Any

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Placement
from popray.common.arrays import Flags


def is_movable(content: Any, period: Any) -> Any:
    """Whether a plan may choose where the content is held: in its life, but not in its first period."""
    return (content["first"] < period) & (period <= content["last"])


def is_pinned(content: Any, server: Any, period: Any) -> Any:
    """Whether the rules fix a cell: outside the movable periods, or at an origin that keeps the content."""
    return (period <= content["first"]) | (period > content["last"]) | (server == content["kept_at"])


def fewest_replicas(content: Any, period: Any) -> Any:
    """How many replicas the content needs in the period: one while it is alive."""
    return 1 * ((content["first"] <= period) & (period <= content["last"]))


def required_replicas(instance: Instance) -> Placement:
    """What every valid plan holds: the starting replicas, and for life the origins that keep a content."""
    contents, listed = instance.contents, instance.replicas
    first_of_listed = contents.first_period[listed.content]
    last_at_origin = np.where(contents.keep_origin, contents.last_period, contents.first_period)
    return Placement(
        content=np.concatenate([np.arange(len(contents), dtype=np.int32), listed.content]),
        server=np.concatenate([contents.origin, listed.server]),
        first_period=np.concatenate([contents.first_period, first_of_listed]),
        last_period=np.concatenate([last_at_origin, first_of_listed]),
    )


def required_in(instance: Instance, period: int) -> Flags:
    """[content, server] what every valid plan holds in a period."""
    rows = required_replicas(instance)
    now = (rows.first_period <= period) & (period <= rows.last_period)
    required = np.zeros((len(instance.contents), len(instance.servers)), np.bool_)
    required[rows.content[now], rows.server[now]] = True
    return required


def movable_in(instance: Instance, period: int) -> Flags:
    """[content] whether a plan may choose where it is held in a period."""
    return is_movable(
        {"first": instance.contents.first_period, "last": instance.contents.last_period}, period
    )
