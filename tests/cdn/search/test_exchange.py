"""Contents of many sizes, on caches that are all equally near their clients."""

import numpy as np
import pytest

import popray
from popray.cdn.search.exchange import exchange_contents
from popray.cdn.search.schedule import new_workspace
from popray.cdn.search.state import build_search_state
from popray.cdn.subproblem.changes import route_change
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state
from popray.importers.hashcode import read_hashcode
from tests.cdn.masters import assert_sound, routed_problem


def videos(tmp_path, sizes, counts, disk, cache_ms):
    """One endpoint, which is 100 ms from the data centre."""
    lines = [
        (len(sizes), 1, len(sizes), len(cache_ms), disk),
        sizes,
        (100, len(cache_ms)),
        *enumerate(cache_ms),
    ]
    lines += [(video, 0, count) for video, count in enumerate(counts)]
    (tmp_path / "videos.in").write_text("\n".join(" ".join(map(str, line)) for line in lines))
    return read_hashcode(tmp_path / "videos.in").instance


@pytest.mark.parametrize(
    ("last_count", "far_ms", "gain"),
    [(5, 10, 5 * 90), (50, 12, 50 * 88 - 200 * 2), (1, 13, 0)],
    ids=["equally near", "worth a detour", "not worth it"],
)
def test_two_gaps_become_one_that_another_content_fits(tmp_path, last_count, far_ms, gain):
    """The disks hold 60 + 30 and 50 + 40, and the last video needs 20."""
    counts = [900, 300, 80, 100, last_count]
    instance = videos(tmp_path, [60, 30, 50, 40, 20], counts, 100, [10, far_ms])
    held = np.zeros((5, 2, 4), bool)
    held[:, :, 2] = held[:2, 1, 0] = held[2:4, 1, 1] = True
    problem = routed_problem(instance, held)
    subproblem, generator = problem.extract([0, 1]), np.random.default_rng(0)
    state, order = build_search_state(subproblem, np.inf), np.array([0, 1], np.int32)
    scratch = new_workspace(5, 2, 8), new_random_state(generator)
    exchange_contents(state, *scratch, subproblem.neighbours, order, np.full((2, 2), 100.0), Budget())
    assert problem.merge(route_change(subproblem, state.held)) == pytest.approx(gain)
    assert_sound(instance, problem)


def test_a_first_plan_uses_all_of_many_equally_near_caches(tmp_path):
    generator = np.random.default_rng(0)
    sizes, counts = generator.integers(50, 500, 1200), generator.integers(100, 1000, 1200)
    instance = videos(tmp_path, sizes, counts, int(1.002 * sizes.sum() / 40), [10] * 40)
    result = popray.solve(instance, workers=1, max_subproblems=0)
    assert 1 <= result.cost / (10 * counts.sum()) < 1.01  # so at most a thousandth goes to the data centre
