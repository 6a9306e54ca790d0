import time

import pytest

import popray
from popray import InputError
from popray.solving.cdn import runner


def test_solves_on_one_pool_use_the_same_workers_and_give_the_usual_plans(monkeypatch):
    instances = [popray.generate(12, seed=seed, periods=4) for seed in (1, 2)]
    options = {"max_subproblems": 4, "r": 3, "deterministic": True}
    with popray.Workers(2) as pool:
        deadline = time.monotonic() + 120
        while pool._pool.workers < 2:  # they start in the background
            assert time.monotonic() < deadline
            popray.solve(instances[0], pool=pool, **options)
        popray.solve(instances[0], pool=pool, r=3, callback=lambda progress: True)  # it may leave jobs behind
        monkeypatch.setattr(runner, "open_pool", None)
        results = [popray.solve(instance, pool=pool, **options) for instance in instances]
        monkeypatch.undo()
    alone = [popray.solve(instance, workers=1, **options) for instance in instances]
    assert [one.cost for one in results] == [one.cost for one in alone]
    assert all(one.subproblems == 4 for one in results)


def test_a_pool_must_be_open_and_takes_the_place_of_workers():
    instance = popray.generate(4, periods=2)
    with pytest.raises(InputError, match="must be open"):
        popray.solve(instance, pool=popray.Workers(1))
    with popray.Workers(1) as pool, pytest.raises(InputError, match="takes the place"):
        popray.solve(instance, pool=pool, workers=2)
