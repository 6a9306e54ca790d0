from itertools import product

import numba
import numpy as np
import pytest

from popray.cdn.search.schedule import Span, new_workspace, schedule_group

CONTENTS, PERIODS, SPAN = 3, 5, Span(1, 5)


@numba.njit(_nrt=False)
def schedule(workspace, span, size):
    return schedule_group(workspace, CONTENTS, span, size)


def value(workspace, size, plans):
    """Of plans [..., content, period in the span]; −∞ for those that break a rule."""
    now = slice(*SPAN)
    before = np.broadcast_to(workspace.before[:, None], (*plans.shape[:-1], 1))
    copied = plans & ~np.concatenate([before, plans[..., :-1]], axis=-1)
    value = (np.where(plans, workspace.profit[:, now], 0) - copied * workspace.copy[:, now]).sum(
        axis=(-2, -1)
    )
    valid = (size @ plans <= workspace.free[now]).all(axis=-1) & (plans >= workspace.must[:, now]).all(
        axis=(-2, -1)
    )
    return np.where(valid, value, -np.inf)


def test_a_group_gets_the_best_of_all_schedules():
    every_plan = np.array(list(product([False, True], repeat=CONTENTS * 4))).reshape(-1, CONTENTS, 4)
    for seed in range(100):
        rng, workspace = np.random.default_rng(seed), new_workspace(CONTENTS, PERIODS, CONTENTS)
        size, shape = rng.uniform(1, 3, CONTENTS), (CONTENTS, PERIODS)
        workspace.must[:] = rng.random(shape) < 0.1
        workspace.profit[:] = np.where(
            ~workspace.must & (rng.random(shape) < 0.1), -np.inf, rng.uniform(-2, 6, shape)
        )
        workspace.copy[:], workspace.before[:] = rng.uniform(0, 6, shape), rng.random(CONTENTS) < 0.5
        workspace.free[:] = np.maximum(rng.uniform(0, 6, PERIODS), size @ workspace.must + 1e-9)
        workspace.group[:CONTENTS] = rng.permutation(CONTENTS)
        schedule(workspace, SPAN, size)
        best = value(workspace, size, every_plan).max()
        assert value(workspace, size, workspace.plan[:, slice(*SPAN)]) == pytest.approx(best), seed
