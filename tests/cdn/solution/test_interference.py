"""Subproblems on servers A and B, each right alone and wrong together. Costs are worked out by hand."""

import numpy as np
import pyarrow as pa
import pytest

from popray import make_instance
from popray.cdn.model.model import build_model
from popray.cdn.model.plan import Deliveries
from popray.cdn.problem import DeliveryProblem
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.solution.master import build_master
from tests.cdn.masters import assert_sound, merge_or_repair, optimise, routed_problem

A, B, MIDDLE, FAR = range(4)
FILM, HIT = range(2)
either_first = pytest.mark.parametrize("first", [A, B], ids=["A first", "B first"])


def network(requests, film_at, *, periods=2, middle_mbps=0, far_mbps=1e4, copy_per_ms=0):
    """A, B and MIDDLE have room for one content each. FAR keeps HIT, and FILM if it is first in `film_at`.

        A ──5 ms── MIDDLE ──5 ms── B, and FAR is 100 ms from each.

    A content has 100 MB and a copy costs 10. A request is (content, site, period, count, MB a period).
    """
    instance = make_instance(
        periods=periods,
        period_seconds=8,
        costs={"copy_per_ms": copy_per_ms},
        servers={
            "server": [A, B, MIDDLE, FAR],
            "disk_mb": [100, 100, 100, 200 if FAR in film_at else 100],
            "bandwidth_mbps": [1e4, 1e4, middle_mbps, far_mbps],
            "copy_price": [0.1] * 4,
        },
        contents={
            "content": [FILM, HIT],
            "size_mb": [100, 100],
            "origin": [film_at[0], FAR],
            "keep_origin": [film_at[0] == FAR, True],
        },
        requests=pa.table(
            list(zip(*requests, strict=True)), ["content", "site", "period", "count", "max_rate_mbps"]
        ),
        latency={
            "source": [A, B, A, B, MIDDLE],
            "target": [MIDDLE, MIDDLE, FAR, FAR, FAR],
            "rtt_ms": [5, 5, 100, 100, 100],
        },
        replicas={"content": [FILM] * len(film_at), "server": film_at},
    )
    held = np.zeros((2, periods, 4), bool)
    held[FILM, :, film_at] = held[HIT, :, FAR] = True
    return instance, held


def race(instance, problem, first):
    """Solves both subproblems from one master and merges them. Returns A's and B's change."""
    changes = [optimise(problem, problem.extract([server])) for server in (A, B)]
    assert problem.merge(changes[first]) == pytest.approx(changes[first].gain)
    assert_sound(instance, problem)
    second = changes[A + B - first]
    assert merge_or_repair(problem, second) < 0.999 * second.gain  # the first merge took some of its gain
    assert_sound(instance, problem)
    return changes


def drops(change, content):
    return ((change.flips["content"] == content) & ~change.flips["held"]).any()


def senders(change, request):
    return set(change.shares["server"][change.shares["request"] == request])


@either_first
def test_two_subproblems_cannot_both_drop_the_last_but_one_replica(first):
    instance, held = network([(HIT, A, 1, 5, 100), (HIT, B, 1, 5, 100)], film_at=[A, B])
    problem = routed_problem(instance, held)
    assert all(drops(change, FILM) for change in race(instance, problem, first))
    assert problem.master.held[FILM, 1].sum() == 1
    assert problem.cost == pytest.approx(10 + 5 * 10)


@either_first
def test_two_subproblems_cannot_both_serve_one_backlog(first):
    instance, held = network([(HIT, MIDDLE, 1, 5, 100)], film_at=[FAR], far_mbps=0)
    problem = routed_problem(instance, held)
    assert [senders(change, 0) for change in race(instance, problem, first)] == [{A}, {B}]
    assert problem.cost == pytest.approx(10 + 5 * 5)


@either_first
def test_two_subproblems_cannot_push_a_split_request_past_its_pace(first):
    instance, held = network([(FILM, MIDDLE, 0, 1, 50)], film_at=[A, B], periods=4)
    late = Deliveries(np.int32([0, 0]), np.int32([A, B]), np.int32([2, 3]), np.array([0.5, 0.5]))
    model = build_model(instance)
    problem = DeliveryProblem(model, build_master(model, held, late), Ilsam())
    for change in race(instance, problem, first):
        assert change.shares["fraction"][change.shares["period"] == 0].sum() == pytest.approx(0.5)
    assert problem.cost == pytest.approx(5)


@either_first
def test_a_request_is_not_routed_to_a_replica_that_another_subproblem_dropped(first):
    requests = [(FILM, B, 1, 1, 100), (HIT, A, 1, 5, 100), (HIT, B, 1, 5, 100)]
    instance, held = network(requests, film_at=[FAR, A, B])
    problem = routed_problem(instance, held)
    of_a, of_b = race(instance, problem, first)
    assert drops(of_a, FILM)
    assert senders(of_b, 0) == {A}
    # Both dropping FILM would cost 20 + 100, which is dearer than either alone.
    assert problem.cost == pytest.approx(10 + 5 * 10 + (10 if first == B else 0))


@either_first
def test_a_copy_is_repriced_when_another_subproblem_drops_its_source(first):
    requests = [(FILM, B, 2, 4, 100), (HIT, A, 1, 50, 100), (HIT, B, 1, 50, 100)]
    instance, held = network(requests, film_at=[FAR, A], periods=3, copy_per_ms=0.01)
    held[HIT, 1, B] = True
    problem = routed_problem(instance, held)
    of_a, of_b = race(instance, problem, first)
    assert drops(of_a, FILM)
    assert senders(of_b, 0) == {B}
    # B's copy of FILM costs 20 from A, but 110 from FAR, and saves 40. Three other copies come from FAR.
    assert problem.cost == pytest.approx(3 * 110 + (40 if first == A else 110))


@either_first
def test_two_subproblems_cannot_both_spend_the_spare_bandwidth_between_them(first):
    requests = [(FILM, A, 1, 1, 100), (FILM, B, 1, 1, 100), (HIT, A, 1, 20, 100), (HIT, B, 1, 20, 100)]
    instance, held = network(requests, film_at=[FAR, A, B, MIDDLE], middle_mbps=100)
    problem = routed_problem(instance, held)
    of_a, of_b = race(instance, problem, first)
    assert senders(of_a, 0) == senders(of_b, 1) == {MIDDLE}
    # The second keeps its placement, and one of the two films comes from FAR.
    assert problem.cost == pytest.approx(2 * 10 + 5 + 100)
