"""A replica equals the master, whenever its worker joins and however seldom it gets a job."""

import random

import numpy as np
import pytest

from popray.cdn.model.crew import Crew
from popray.cdn.problem import DeliveryProblem
from popray.cdn.solution.serialisation import save_master
from popray.popmusic.shared_state import SharedState
from popray.workers import replicas
from popray.workers.replicas import Feed, Log, Replica
from tests.cdn.cases import medium_instance
from tests.cdn.masters import merge_or_repair, optimise, random_placement, routed_problem


class Actors:
    """The bookkeeping of an actor group, without Ray."""

    def __init__(self):
        self.feed, self.log, self.replicas = Feed(), Log(lambda stored: stored), {}

    def replica(self, name, shared):
        self.log.add(self.feed.news(shared))
        replica = self.replicas.setdefault(name, Replica())
        replica.update(*self.log.update_for(replica))
        return replica.shared


@pytest.mark.parametrize("seed", range(4))
def test_a_replica_has_the_masters_plan_to_the_last_bit(monkeypatch, seed):
    monkeypatch.setattr(replicas, "_SEGMENT_BYTES", 2000)
    instance, rng, actors = medium_instance(seed), random.Random(seed), Actors()
    start = routed_problem(instance, random_placement(instance, seed))
    problem = DeliveryProblem(start.model, start.master, start.optimiser, shared=Crew(start.model).shared)
    gains = 0
    for _ in range(6):
        changes = []
        for name in rng.sample("abcd", 2):
            shared = actors.replica(name, problem.shared)
            np.testing.assert_equal(save_master(shared.value), problem.save())
            parts = problem.nearest(rng.randrange(problem.parts), 2)
            changes.append(optimise(problem, shared.read(problem.extraction(parts))))
        gains += sum(merge_or_repair(problem, change) > 0 for change in filter(None, changes))
    assert gains > 2


def test_a_log_begins_again_when_it_is_long_or_the_state_is_another(monkeypatch):
    monkeypatch.setattr(replicas, "_SEGMENT_BYTES", 2000)
    actors, rng, longest = Actors(), random.Random(0), 0
    for step in 1, 1000:
        shared = SharedState(step)
        for number in range(1000):
            if number % 700 == 0:
                shared.replace(0)
            with shared.changing() as changes:
                shared.value += step
                changes.append(lambda constant, value: value + constant)
            assert actors.replica(int(rng.expovariate(0.3)), shared).value == shared.value
            longest = max(longest, actors.log.entries)
    assert 20 < longest < 500
