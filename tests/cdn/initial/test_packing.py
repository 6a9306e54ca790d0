import numpy as np
import pytest

from popray import InputError, make_instance, solve
from popray.cdn.checker import check_plan
from popray.cdn.initial.packing import pack
from popray.cdn.model.model import build_model
from popray.cdn.solution.master import build_master, plan_of
from tests.cdn.cases import medium_instance
from tests.cdn.masters import random_placement


def evicted(sizes, disks):
    """In period 1 a newcomer fills the origin, and the other contents must share these disks."""
    total, count = sum(sizes), len(sizes)
    return make_instance(
        periods=2,
        servers={
            "server": range(len(disks) + 1),
            "disk_mb": [total, *disks],
            "bandwidth_mbps": [10] * (len(disks) + 1),
        },
        contents={
            "content": range(count + 1),
            "size_mb": [*sizes, total],
            "origin": [0] * (count + 1),
            "first_period": [0] * count + [1],
        },
        requests={"content": [0], "site": [1], "period": [0], "max_rate_mbps": [1]},
        latency={"source": [0] * len(disks), "target": range(1, len(disks) + 1), "rtt_ms": disks},
    )


def broken_rules(instance, held):
    return check_plan(instance, plan_of(build_master(build_model(instance), held))).violation_counts


@pytest.mark.parametrize("seed", range(12))
def test_any_wishes_give_a_valid_placement(seed):
    instance = medium_instance(seed)
    assert broken_rules(instance, pack(instance)) == {}
    for density in (0, 0.1, 1):
        assert broken_rules(instance, random_placement(instance, seed, density)) == {}


@pytest.mark.parametrize("seed", range(6))
def test_a_valid_placement_is_granted_as_it_is(seed):
    held = random_placement(medium_instance(seed), seed)
    np.testing.assert_array_equal(pack(medium_instance(seed), held), held)


def test_contents_are_packed_where_largest_first_fails():
    instance = evicted([5, 4, 4, 3, 2, 2], [10, 10])  # only 5 + 3 + 2 and 4 + 4 + 2 fit
    held = pack(instance)
    assert broken_rules(instance, held) == {}
    assert (instance.contents.size_mb @ held[:, 1]).tolist() == [20, 10, 10]


@pytest.mark.parametrize("method", ["popmusic", "hnh"])
def test_a_run_succeeds_on_disks_that_are_exactly_full(method):
    result = solve(evicted([5, 4, 4, 3, 2, 2], [10, 10]), method=method, workers=1)
    assert result.terms["replication"] == pytest.approx(20)


@pytest.mark.parametrize(("sizes", "disks"), [([6, 6, 6], [10, 10]), ([11, 1], [10, 10])])
def test_contents_that_fit_in_total_but_in_no_arrangement_are_bad_input(sizes, disks):
    with pytest.raises(InputError, match=r"period 1.*Raise disk_mb"):
        solve(evicted(sizes, disks), workers=1)
