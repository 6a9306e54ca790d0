"""A first valid placement: the fewest replicas of each content, at its origin wherever that fits.

A period's placement does not restrict the next, so each period is a separate bin-packing problem.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.instance import Instance, usable_mb
from popray.cdn.model.rules import PeriodRules, rules_in
from popray.cdn.model.tolerances import SEARCH_TOLERANCE
from popray.common.arrays import Flags, Floats, Longs
from popray.errors import InputError, NoPlanError

_MILP_SECONDS = 20.0
_MILP_VARIABLES = 200_000


class _Items(NamedTuple):
    """The contents that lack replicas."""

    size: Floats
    missing: Longs  # replicas
    is_unpinned: Flags  # no rule puts it on any particular server
    allowed: Flags  # [item, server] for a further replica


def pack(instance: Instance, wanted: Flags | None = None, order: Longs | None = None) -> Flags:
    """A valid placement, [content, period, server], that includes as much of `wanted` as fits greedily.

    The contents take their turns in this `order`, or else as they are listed.
    """
    order = np.arange(len(instance.contents)) if order is None else order
    held = np.zeros((len(instance.contents), instance.periods, len(instance.servers)), np.bool_)
    for period in range(instance.periods):
        wanted_now = None if wanted is None else wanted[:, period]
        held[:, period] = _pack_period(instance, period, held[:, period - 1], wanted_now, order)
    return held


def keep_as_held(instance: Instance) -> Flags:
    """A valid placement in which the instance's starting replicas stay. The least requested give way."""
    if len(instance.replicas.content) == 0:
        return pack(instance)
    wanted = np.zeros((len(instance.contents), instance.periods, len(instance.servers)), np.bool_)
    wanted[instance.replicas.content, :, instance.replicas.server] = True
    requests = np.bincount(instance.requests.content, instance.requests.count, len(wanted))
    return pack(instance, wanted, np.argsort(-requests, kind="stable"))


def fewest_valid(instance: Instance, period: int, rules: PeriodRules, preferred: Flags) -> Flags:
    """[content, server] a valid placement with no replica to spare, on `preferred` servers where they fit."""
    size, held = instance.contents.size_mb, rules.required.copy()
    free = usable_mb(instance)[:, period] * (1 + SEARCH_TOLERANCE) - _stored(held, size)
    present = held.sum(axis=1)
    short = np.flatnonzero(present < rules.fewest)
    if len(short) == 0:
        return held
    items = _Items(
        size[short], (rules.fewest - present)[short], present[short] == 0, (rules.allowed & ~held)[short]
    )
    homes = _first_fit(items, free, preferred[short])
    if homes is None:
        homes = _first_fit(items, free, np.zeros_like(items.allowed))
    held[short] |= _exact_fit(items, free, period) if homes is None else homes
    return held


def _pack_period(instance: Instance, period: int, before: Flags, wanted: Flags | None, order: Longs) -> Flags:
    size, disk = instance.contents.size_mb, usable_mb(instance)[:, period] * (1 + SEARCH_TOLERANCE)
    rules = rules_in(instance, period)
    if wanted is None:
        return fewest_valid(instance, period, rules, before)
    wanted = rules.required | (wanted & rules.allowed)
    count = wanted.sum(axis=1)
    if (_stored(wanted, size) <= disk).all() and ((rules.fewest <= count) & (count <= rules.most)).all():
        return wanted
    held = fewest_valid(
        instance, period, rules, np.where((count >= rules.fewest)[:, None], wanted, wanted | before)
    )
    free, count = disk - _stored(held, size), held.sum(axis=1)
    # Where there are too many, those that are held already come first, since they need no copy.
    is_capped = (wanted | held).sum(axis=1, keepdims=True) > rules.most[:, None]
    for cells in (wanted & ~held & (before | ~is_capped), wanted & ~held & ~before & is_capped):
        turns, servers = np.nonzero(cells[order])
        for content, server in zip(order[turns].tolist(), servers.tolist(), strict=True):
            if size[content] <= free[server] and count[content] < rules.most[content]:
                held[content, server] = True
                free[server] -= size[content]
                count[content] += 1
    return held


def _stored(held: Flags, size: Floats) -> Floats:
    content, server = np.nonzero(held)
    return np.asarray(np.bincount(server, size[content], held.shape[1]), np.float64)


def _first_fit(items: _Items, free: Floats, preferred: Flags) -> Flags | None:
    """[item, server] largest first, each on preferred servers if it fits there.

    Otherwise an only replica goes where it fits most tightly. Further ones go to the emptiest disks: they can
    be many, and a disk that they fill is no use to its own site.
    """
    size, missing, preferred = items.size, items.missing.copy(), preferred & items.allowed
    homes = _first_in_each_row(preferred, missing)
    if not (_stored(homes, size) <= free).all():
        homes[:] = False
    missing -= homes.sum(axis=1)
    free, order = free - _stored(homes, size), np.argsort(-size, kind="stable")

    def place(item: int, servers: np.ndarray) -> None:
        homes[item, servers] = True
        free[servers] -= size[item]
        missing[item] -= len(servers)

    for item in order[(missing > 0)[order]]:
        place(item, np.flatnonzero(preferred[item] & ~homes[item] & (free >= size[item]))[: missing[item]])
    for item in order[(missing > 0)[order]]:
        fits = np.flatnonzero(items.allowed[item] & ~homes[item] & (free >= size[item]))
        if len(fits) < missing[item]:
            return None
        is_only = items.is_unpinned[item] and items.missing[item] == 1
        place(item, fits[np.argsort(free[fits] if is_only else -free[fits], kind="stable")[: missing[item]]])
    return homes


def _first_in_each_row(flags: Flags, count: Longs) -> Flags:
    chosen, left, rows = np.zeros_like(flags), flags.copy(), np.arange(len(flags))
    for taken in range(int(count.max())):
        rows = rows[count[rows] > taken]
        column = left[rows].argmax(axis=1)
        chosen[rows, column] |= left[rows, column]
        left[rows, column] = False
    return chosen


def _exact_fit(items: _Items, free: Floats, period: int) -> Flags:
    from scipy import optimize, sparse

    size, fits = items.size, items.allowed & (items.size[:, None] <= free)
    item, server = np.nonzero(fits)
    status = 2 if (fits.sum(axis=1) < items.missing).any() else 1
    if status == 1 and len(item) <= _MILP_VARIABLES:
        column = np.arange(len(item))
        replicas = sparse.csr_array((np.ones(len(item)), (item, column)))
        share = sparse.csr_array((size[item] / free[server], (server, column)), (len(free), len(item)))
        result = optimize.milp(
            np.zeros(len(item)),
            integrality=1,
            bounds=optimize.Bounds(0, 1),
            constraints=[
                optimize.LinearConstraint(replicas, items.missing, items.missing),
                optimize.LinearConstraint(1e3 * share, ub=1e3),
            ],
            options={"time_limit": _MILP_SECONDS},
        )
        if result.x is not None:
            fits[item, server] = result.x > 0.5
            return fits
        status = result.status
    has_rules = not (items.is_unpinned & (items.missing == 1) & items.allowed.all(axis=1)).all()
    if status == 2:
        of_rules = " Or lower min_replicas, or remove some rules." if has_rules else ""
        raise InputError(
            f"contents and servers, period {period}: the contents alive then cannot all be held, however "
            "they are spread over the disks. Raise disk_mb in servers, or shorten some lives in contents."
            f"{of_rules}"
        )
    raise NoPlanError(
        f"No valid plan was found: the contents alive in period {period} only just fit the disks, if at all. "
        "Raise disk_mb a little, or give a valid plan with --start."
    )
