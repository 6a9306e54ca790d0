"""Extracting, optimising and merging, on random instances."""

import pickle
import random

import numpy as np
import pytest

from popray.cdn.solution.master import plan_of
from tests.cdn.cases import medium_instance, wide_instance
from tests.cdn.masters import assert_sound, optimise, random_placement, routed_problem, snapshot

CASES = [*((medium_instance, seed) for seed in range(24)), *((wide_instance, seed) for seed in (0, 1))]
each_case = pytest.mark.parametrize(("make", "seed"), CASES)
open_and_closed = pytest.mark.parametrize("closed", [False, True], ids=["open", "closed"])


def poor_problem(instance, seed, closed=False):
    density = 3 / len(instance.servers)
    return routed_problem(instance, random_placement(instance, seed, density), closed)


def plan_and_sums(master):
    return snapshot((plan_of(master), master.replicas, master.stored, master.load, master.price))


def changes(problem, seed):
    """Some gainful changes with their own servers, each for the master as it is when it is asked for."""
    rng = random.Random(seed)
    for number in range(10):
        parts = problem.nearest(rng.randrange(problem.parts), rng.choice([1, 2, 4, 20]))
        if (change := optimise(problem, problem.extract(parts), number)) is not None:
            yield problem.stores[parts], change


@each_case
@open_and_closed
def test_results_merged_in_any_order_keep_the_master_valid_and_rightly_priced(make, seed, closed):
    instance, rng = make(seed), random.Random(seed)
    problem = poor_problem(instance, seed, closed)
    start, free, running = problem.cost, set(range(problem.parts)), []
    for number in range(20):
        while free and len(running) < 5:
            near = problem.nearest(rng.choice(sorted(free)), rng.randint(1, max(3, problem.parts // 12)))
            parts = [part for part in near if part in free]
            free -= set(parts)
            running.append((parts, problem.extract(parts)))
        parts, subproblem = running.pop(rng.randrange(len(running)))
        free |= set(parts)
        if (change := optimise(problem, subproblem, number)) is not None:
            before, unmerged = problem.cost, plan_and_sums(problem.master)
            if gain := problem.merge(change):
                assert gain > 0.999 * change.gain
            else:
                assert plan_and_sums(problem.master) == unmerged
            assert problem.cost == pytest.approx(before - gain, rel=1e-12)
            assert_sound(instance, problem)
    assert problem.cost < start


# Not the last case: there copies pay for distance, and a subproblem sees only those made near it.
@pytest.mark.parametrize(("make", "seed"), CASES[:-1])
@open_and_closed
def test_on_an_unmoved_master_a_change_gains_what_it_promised(make, seed, closed):
    instance = make(seed)
    problem = poor_problem(instance, seed, closed)
    start = problem.cost
    for _, change in changes(problem, seed):
        assert problem.merge(change) == pytest.approx(change.gain, rel=1e-6, abs=1e-8 * start)
    assert problem.cost < start
    assert_sound(instance, problem)


@pytest.mark.parametrize("seed", range(8))
def test_a_change_moves_replicas_only_on_its_own_servers(seed):
    problem = poor_problem(medium_instance(seed), seed)
    found = list(changes(problem, seed))
    assert found
    assert all(set(change.flips["server"]) <= set(own) for own, change in found)


def closed_merges():
    """For each merge of a closed subproblem: its own servers, and the master's shares before and after."""

    def shares():
        return {row[:3]: row[3] for row in zip(*plan_of(problem.master).deliveries, strict=True)}

    for seed in range(12):
        problem = poor_problem(medium_instance(seed), seed, closed=True)
        for own, change in changes(problem, seed):
            before = shares()
            assert problem.merge(change) > 0
            yield set(own), before, shares()


def test_a_closed_subproblem_attracts_no_request_and_turns_to_no_new_outside_server():
    merges = list(closed_merges())
    assert merges
    for own, before, after in merges:
        served = {request for request, server, _ in before if server in own}
        assert {key[0] for key, _ in before.items() ^ after.items()} <= served
        assert {server for _, server, _ in after.keys() - before.keys()} <= own


def test_a_closed_subproblem_moves_shares_only_among_its_own_servers():
    for own, *plans in closed_merges():
        before, after = ({key: x for key, x in shares.items() if key[1] not in own} for shares in plans)
        assert after == pytest.approx(before)


@pytest.mark.parametrize("seed", range(6))
def test_a_result_that_arrives_twice_is_not_counted_twice(seed):
    instance = medium_instance(seed)
    problem = poor_problem(instance, seed)
    _, change = next(changes(problem, seed))
    assert problem.merge(change) > 0
    assert problem.merge(change) == 0
    assert_sound(instance, problem)


@pytest.mark.parametrize("seed", range(6))
def test_extracting_and_optimising_leave_the_master_as_it_was(seed):
    problem = poor_problem(medium_instance(seed), seed)
    before = snapshot(problem.master)
    assert list(changes(problem, seed))
    assert snapshot(problem.master) == before


@pytest.mark.parametrize("seed", range(6))
def test_a_merge_does_not_reach_into_a_subproblem_in_flight(seed):
    problem = poor_problem(medium_instance(seed), seed)
    subproblem = problem.extract(problem.nearest(0, 4))
    before = snapshot(subproblem)
    assert sum(problem.merge(change) for _, change in changes(problem, seed)) > 0
    assert snapshot(subproblem) == before


@pytest.mark.parametrize("seed", range(6))
def test_the_optimiser_leaves_its_subproblem_alone_and_repeats_itself_on_a_copy(seed):
    problem = poor_problem(medium_instance(seed), seed)
    subproblem = problem.extract(np.arange(problem.parts))
    before, shipped = snapshot(subproblem), pickle.loads(pickle.dumps(subproblem))
    change = optimise(problem, subproblem, seed)
    assert snapshot(subproblem) == before
    assert snapshot(optimise(problem, shipped, seed)) == snapshot(change)
    assert problem.merge(change) == pytest.approx(change.gain, rel=1e-6)
