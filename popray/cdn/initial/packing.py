"""A first valid placement: one replica of each content, at its origin wherever that fits.

Any placement can follow any other, so each period is a bin-packing problem of its own.
"""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats
from popray.errors import InputError, NoPlanError

_FIT = 1 + 1e-9
_MILP_SECONDS = 20.0
_MILP_VARIABLES = 200_000


def pinned_replicas(instance: Instance, period: int) -> tuple[Flags, Flags]:
    """What the rules put on each server in a period, [content, server], and which contents may move."""
    contents, replicas = instance.contents, instance.replicas
    pinned = np.zeros((len(contents), len(instance.servers)), np.bool_)
    new = contents.first_period == period
    alive = (contents.first_period <= period) & (period <= contents.last_period)
    at_origin = np.flatnonzero(new | (alive & contents.keep_origin))
    pinned[at_origin, contents.origin[at_origin]] = True
    listed = new[replicas.content]
    pinned[replicas.content[listed], replicas.server[listed]] = True
    return pinned, alive & ~new


def pack(instance: Instance, wishes: Flags | None = None) -> Flags:
    """A valid placement, [content, period, server], with as much of `wishes` as it easily takes."""
    size, disk = instance.contents.size_mb, instance.servers.disk_mb * _FIT
    held = np.zeros((len(size), instance.periods, len(disk)), np.bool_)
    for period in range(instance.periods):
        now, movable = pinned_replicas(instance, period)
        homeless = np.flatnonzero(movable & ~instance.contents.keep_origin)
        if wishes is not None:
            wished = now | (wishes[:, period] & movable[:, None])
            if (_stored(wished, size) <= disk).all() and wished[homeless].any(axis=1).all():
                held[:, period] = wished
                continue
        free = disk - _stored(now, size)
        if len(homeless) > 0:
            preferred = held[homeless, period - 1]
            if wishes is not None:
                wished = wishes[homeless, period]
                preferred = np.where(wished.any(axis=1, keepdims=True), wished, preferred)
            homes = _first_fit(size[homeless], free.copy(), preferred)
            if homes is None:
                homes = _first_fit(size[homeless], free.copy(), np.zeros_like(preferred))
            if homes is None:
                homes = _exact_fit(size[homeless], free, period)
            now[homeless, homes] = True
            np.subtract.at(free, homes, size[homeless])
        if wishes is not None:
            for content, server in np.argwhere(wishes[:, period] & movable[:, None] & ~now):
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
