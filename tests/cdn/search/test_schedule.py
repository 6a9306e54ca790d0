from itertools import product

import numba
import numpy as np
import pytest

from popray.cdn.search.schedule import Span, new_desk, schedule_rivals

CONTENTS, PERIODS, SPAN = 3, 5, Span(1, 5)


@numba.njit(_nrt=False)
def schedule(desk, span, size):
    return schedule_rivals(desk, CONTENTS, span, size)


def worth(desk, size, plans):
    """Of plans [..., content, period in the span]; −∞ for those that break a rule."""
    now = slice(*SPAN)
    before = np.broadcast_to(desk.before[:, None], (*plans.shape[:-1], 1))
    copied = plans & ~np.concatenate([before, plans[..., :-1]], axis=-1)
    value = (np.where(plans, desk.profit[:, now], 0) - copied * desk.copy[:, now]).sum(axis=(-2, -1))
    valid = (size @ plans <= desk.free[now]).all(axis=-1) & (plans >= desk.must[:, now]).all(axis=(-2, -1))
    return np.where(valid, value, -np.inf)


def test_rivals_get_the_best_of_all_schedules():
    every_plan = np.array(list(product([False, True], repeat=CONTENTS * 4))).reshape(-1, CONTENTS, 4)
    for seed in range(100):
        rng, desk = np.random.default_rng(seed), new_desk(CONTENTS, PERIODS, CONTENTS)
        size, shape = rng.uniform(1, 3, CONTENTS), (CONTENTS, PERIODS)
        desk.must[:] = rng.random(shape) < 0.1
        desk.profit[:] = np.where(~desk.must & (rng.random(shape) < 0.1), -np.inf, rng.uniform(-2, 6, shape))
        desk.copy[:], desk.before[:] = rng.uniform(0, 6, shape), rng.random(CONTENTS) < 0.5
        desk.free[:] = np.maximum(rng.uniform(0, 6, PERIODS), size @ desk.must + 1e-9)
        desk.rivals[:CONTENTS] = rng.permutation(CONTENTS)
        schedule(desk, SPAN, size)
        best = worth(desk, size, every_plan).max()
        assert worth(desk, size, desk.plan[:, slice(*SPAN)]) == pytest.approx(best), seed
