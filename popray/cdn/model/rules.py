"""The model's rules on placement, and `reach`, as the search applies them.

A *cell* is one content on one server in one period. A *pinned* cell is one where the rules leave no choice:
it must be held, or must not be. Capacities are plain arrays in `Model`, and the flow keeps the other rules on
deliveries by its construction.

The functions that take `content` or `request` accept one record in compiled code, or arrays that broadcast.
"""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.instance import EVERY_CONTENT, Instance
from popray.cdn.model.plan import Placement
from popray.cdn.model.tolerances import LATE_MS
from popray.common.arrays import Flags, Ints, concatenated_ranges

ANY_NUMBER = 1 << 24  # of replicas: more than there can be servers


class PeriodRules(NamedTuple):
    """What the rules on placement ask in one period, if the disks are left aside."""

    required: Flags  # [content, server]
    allowed: Flags  # [content, server] includes `required`, unless the rules contradict each other
    fewest: Ints  # [content] replicas
    most: Ints  # [content]


def is_movable(content: Any, period: Any) -> Any:
    """Whether a plan may choose where the content is held: in its life, but not in its first period."""
    return (content["first"] < period) & (period <= content["last"])


def is_pinned(ruled: Flags, content: Any, server: Any, period: Any) -> Any:
    """Whether the rules fix a cell: outside the movable periods, at a kept origin, or by a pin or a ban.

    `ruled` is from `ruled_cells`.
    """
    is_fixed = (period <= content["first"]) | (period > content["last"]) | (server == content["kept_at"])
    return is_fixed | ruled[content["rule_set"], period, server]


def fewest_replicas(content: Any, period: Any) -> Any:
    """How many replicas the content needs in the period. In its first, `start` fixes them."""
    is_alive = (content["first"] <= period) & (period <= content["last"])
    return is_alive * (1 + (period > content["first"]) * (content["fewest"] - 1))


def most_replicas(content: Any, period: Any) -> Any:
    """How many it may have."""
    return content["most"] + (period <= content["first"]) * ANY_NUMBER


def is_in_reach(request: Any, rtt: Any) -> Any:
    """Whether a server so many ms away may serve the request."""
    return request["access"] + rtt <= request["limit"] + LATE_MS


def content_rules(instance: Instance) -> dict[str, Ints]:
    """[content] the fields of CONTENT that these functions read, except `rule_set`."""
    contents = instance.contents
    return {
        "first": contents.first_period,
        "last": contents.last_period,
        "kept_at": np.where(contents.keep_origin, contents.origin, -1),
        "fewest": np.minimum(contents.min_replicas, ANY_NUMBER).astype(np.int32),
        "most": np.minimum(contents.max_replicas, ANY_NUMBER).astype(np.int32),
    }


def ruled_cells(instance: Instance) -> tuple[Ints, Flags]:
    """Each content's *rule set*, and [rule set, period, server] where a pin or a ban applies.

    The contents that no row names share set 0, so the array is small unless many have rules of their own.
    """
    rules, rule_set = instance.rules, np.zeros(len(instance.contents), np.int32)
    named = np.unique(rules.content[rules.content != EVERY_CONTENT])
    rule_set[named] = 1 + np.arange(len(named))
    ruled = np.zeros((1 + len(named), instance.periods, len(instance.servers)), np.bool_)
    row = np.repeat(np.arange(len(rules)), rules.last_period + 1 - rules.first_period)
    set_of_row = np.append(rule_set, 0)[rules.content]  # EVERY_CONTENT selects the appended 0
    ruled[
        set_of_row[row], concatenated_ranges(rules.first_period, rules.last_period + 1), rules.server[row]
    ] = True
    ruled[1:] |= ruled[0]
    return rule_set, ruled


def starting_replicas(instance: Instance) -> Placement:
    """What `start` and `origin` require: the first replicas, and for life the origins that keep a content."""
    contents, listed = instance.contents, instance.replicas
    first_of_listed = contents.first_period[listed.content]
    last_at_origin = np.where(contents.keep_origin, contents.last_period, contents.first_period)
    return Placement(
        content=np.concatenate([np.arange(len(contents), dtype=np.int32), listed.content]),
        server=np.concatenate([contents.origin, listed.server]),
        first_period=np.concatenate([contents.first_period, first_of_listed]),
        last_period=np.concatenate([last_at_origin, first_of_listed]),
    )


def rules_in(instance: Instance, period: int) -> PeriodRules:
    contents, rules, starts = content_rules(instance), instance.rules, starting_replicas(instance)
    movable = is_movable(contents, period)
    required = _named_cells(instance, period, rules.is_pin, movable)
    now = (starts.first_period <= period) & (period <= starts.last_period)
    required[starts.content[now], starts.server[now]] = True
    allowed = ~_named_cells(instance, period, ~rules.is_pin, movable)
    allowed[~movable] = required[~movable]
    return PeriodRules(required, allowed, fewest_replicas(contents, period), most_replicas(contents, period))


def _named_cells(instance: Instance, period: int, rows: Flags, movable: Flags) -> Flags:
    """[content, server] the cells that some rows of the rules apply to in a period."""
    rules, cells = instance.rules, np.zeros((len(movable), len(instance.servers)), np.bool_)
    rows = rows & (rules.first_period <= period) & (period <= rules.last_period)
    if rows.any():
        is_general = rules.content == EVERY_CONTENT
        cells[:, rules.server[rows & is_general]] = True
        cells[rules.content[rows & ~is_general], rules.server[rows & ~is_general]] = True
        cells[~movable] = False
    return cells
