"""A first valid placement: one replica of each content, at its origin wherever that fits.

A period's placement does not restrict the next, so each period is a separate bin-packing problem.
"""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.rules import movable_in, required_in
from popray.cdn.model.tolerances import SEARCH_TOLERANCE
from popray.common.arrays import Flags, Floats
from popray.errors import InputError, NoPlanError

_MILP_SECONDS = 20.0
_MILP_VARIABLES = 200_000


def pack(instance: Instance, wanted: Flags | None = None) -> Flags:
    """A valid placement, [content, period, server], that includes as much of `wanted` as fits greedily."""
    size, disk = instance.contents.size_mb, instance.servers.disk_mb * (1 + SEARCH_TOLERANCE)
    held = np.zeros((len(size), instance.periods, len(disk)), np.bool_)
    for period in range(instance.periods):
        now, movable = required_in(instance, period), movable_in(instance, period)
        unplaced = np.flatnonzero(movable & ~now.any(axis=1))
        if wanted is not None:
            wanted_now = now | (wanted[:, period] & movable[:, None])
            if (_stored(wanted_now, size) <= disk).all() and wanted_now[unplaced].any(axis=1).all():
                held[:, period] = wanted_now
                continue
        free = disk - _stored(now, size)
        if len(unplaced) > 0:
            preferred = held[unplaced, period - 1]
            if wanted is not None:
                wanted_now = wanted[unplaced, period]
                preferred = np.where(wanted_now.any(axis=1, keepdims=True), wanted_now, preferred)
            homes = _first_fit(size[unplaced], free.copy(), preferred)
            if homes is None:
                homes = _first_fit(size[unplaced], free.copy(), np.zeros_like(preferred))
            if homes is None:
                homes = _exact_fit(size[unplaced], free, period)
            now[unplaced, homes] = True
            np.subtract.at(free, homes, size[unplaced])
        if wanted is not None:
            for content, server in np.argwhere(wanted[:, period] & movable[:, None] & ~now):
                if size[content] <= free[server]:
                    now[content, server] = True
                    free[server] -= size[content]
        held[:, period] = now
    return held


def _stored(held: Flags, size: Floats) -> Floats:
    content, server = np.nonzero(held)
    return np.asarray(np.bincount(server, size[content], held.shape[1]), np.float64)


def _first_fit(size: Floats, free: Floats, preferred: Flags) -> np.ndarray | None:
    """Largest first, each on a preferred server if it fits there, or else where it fits most tightly."""
    homes = preferred.argmax(axis=1)
    if preferred.any(axis=1).all() and (np.bincount(homes, size, len(free)) <= free).all():
        return homes
    order, left_over = np.argsort(-size, kind="stable"), []
    for item in order:
        fits = np.flatnonzero(preferred[item] & (free >= size[item]))
        if len(fits) == 0:
            left_over.append(item)
            continue
        homes[item] = fits[0]
        free[fits[0]] -= size[item]
    for item in left_over:
        homes[item] = np.where(free >= size[item], free, np.inf).argmin()
        if free[homes[item]] < size[item]:
            return None
        free[homes[item]] -= size[item]
    return homes


def _exact_fit(size: Floats, free: Floats, period: int) -> np.ndarray:
    from scipy import optimize, sparse

    item, server = np.nonzero(size[:, None] <= free)
    status = 2 if len(np.unique(item)) < len(size) else 1
    if status == 1 and len(item) <= _MILP_VARIABLES:
        column = np.arange(len(item))
        once = sparse.csr_array((np.ones(len(item)), (item, column)))
        share = sparse.csr_array((size[item] / free[server], (server, column)), (len(free), len(item)))
        result = optimize.milp(
            np.zeros(len(item)),
            integrality=1,
            bounds=optimize.Bounds(0, 1),
            constraints=[
                optimize.LinearConstraint(once, 1, 1),
                optimize.LinearConstraint(1e3 * share, ub=1e3),
            ],
            options={"time_limit": _MILP_SECONDS},
        )
        if result.x is not None:
            return server[result.x > 0.5]
        status = result.status
    if status == 2:
        raise InputError(
            f"contents and servers, period {period}: the contents alive then cannot all be held, however "
            "they are spread over the disks. Raise disk_mb in servers, or shorten some lives in contents."
        )
    raise NoPlanError(
        f"No valid plan was found: the contents alive in period {period} only just fit the disks, if at all. "
        "Raise disk_mb a little, or give a valid plan with --start."
    )
