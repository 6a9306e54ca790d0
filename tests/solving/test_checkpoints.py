"""Deterministic runs, checkpoints and resuming, with pools that misbehave in the test's own process."""

import errno
import json
import random
import zipfile
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import popray
from popray.cdn.model.fingerprint import fingerprint
from popray.popmusic.pool import Outcome
from popray.solving.cdn import methods, runner
from popray.solving.checkpoint import checkpointer
from popray.solving.checkpoint.file import CheckpointFile

RUN = {"deterministic": True, "max_subproblems": 24, "seed": 5, "r": 4}


class UnrulyPool:
    """Answers in any order, loses some jobs, answers some twice, and is interrupted after `lasting`."""

    def __init__(self, workers, faults=0.0, lasting=None):
        self.workers, self.faults, self.lasting = workers, faults, lasting
        self.rng, self.running, self.answers = random.Random(workers), [], []

    @property
    def room(self):
        return self.workers - len(self.running)

    def submit(self, job):
        self.running.append(job)

    def collect(self, timeout):
        if len(self.running[0].random_seed) == 1:  # no subproblem, but a part of the first plan or a routing
            return [self.running.pop(0).run("unruly")]
        if len(self.answers) == self.lasting:
            raise KeyboardInterrupt
        job = self.running.pop(self.rng.randrange(len(self.running)))
        self.answers.append(job.run("unruly"))
        if self.rng.random() < self.faults:
            return [Outcome(job.number, "unruly", 0.0, lost=True), self.answers[-1]]
        return [self.answers[-1], self.rng.choice(self.answers)] if self.faults else self.answers[-1:]


@pytest.fixture(scope="module")
def instance():
    return popray.generate(24, seed=2, family="tight", periods=8, requests_per_server=15)


@pytest.fixture(scope="module")
def solve_on(instance):
    def solve(pool, **settings):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(methods, "_LEAST_WORK_PER_ROUND", 0)
            patch.setattr(runner, "open_pool", lambda *_, **__: nullcontext(pool))
            return popray.solve(instance, **settings)

    return solve


@pytest.fixture(scope="module")
def undisturbed(solve_on):
    result = solve_on(UnrulyPool(1), **RUN)
    assert result.cost < result.start_cost
    return result


def rows(result):
    return result.placement.to_pylist(), result.deliveries.to_pylist()


@pytest.mark.parametrize(("workers", "faults"), [(2, 0.0), (7, 0.3)])
def test_the_plan_is_the_same_on_any_workers_and_with_faults(solve_on, undisturbed, workers, faults):
    result = solve_on(UnrulyPool(workers, faults), **RUN)
    assert ("lost" in result.trace["event"].to_pylist()) == (faults > 0)
    assert rows(result) == rows(undisturbed)


def test_the_choice_of_strategies_does_not_depend_on_how_long_jobs_take(solve_on):
    class Erratic(UnrulyPool):
        def collect(self, timeout):
            return [replace(one, seconds=10 ** self.rng.uniform(-3, 3)) for one in super().collect(timeout)]

    def choices(result):
        return result.trace["parts"].to_pylist(), result.strategies

    limited = RUN | {"time_limit": 1e6, "max_subproblems": 10}  # only a run with a time limit measures time
    assert choices(solve_on(Erratic(2), **limited)) == choices(solve_on(Erratic(3), **limited))


def test_the_summary_credits_each_subproblem_and_gain_to_a_strategy(undisturbed):
    records = undisturbed.summary()["strategies"].values()
    assert sum(record["subproblems"] > 0 for record in records) > 1
    assert sum(record["subproblems"] for record in records) == 24
    assert sum(record["gain"] for record in records) == pytest.approx(
        sum(undisturbed.trace["gain"].drop_null().to_pylist())
    )


def test_another_seed_gives_another_plan(solve_on, undisturbed):
    assert rows(solve_on(UnrulyPool(1), **RUN | {"seed": 6})) != rows(undisturbed)


def test_the_plan_is_the_same_across_interrupts(solve_on, undisturbed, tmp_path):
    file = tmp_path / "run.npz"
    assert solve_on(UnrulyPool(2, lasting=7), checkpoint=file, **RUN).stop == "interrupted"
    assert solve_on(UnrulyPool(3, lasting=9), checkpoint=file, resume=True).stop == "interrupted"
    result = solve_on(UnrulyPool(1), checkpoint=file, resume=True)
    assert (result.subproblems, result.start_cost) == (24, undisturbed.start_cost)
    assert result.strategies == undisturbed.strategies
    assert rows(result) == rows(undisturbed)
    assert result.trace["seconds"].to_pylist() == sorted(result.trace["seconds"].to_pylist())


def test_a_limit_that_is_raised_later_gives_the_plan_of_the_higher_limit(solve_on, undisturbed, tmp_path):
    file = tmp_path / "run.npz"
    assert solve_on(UnrulyPool(2), checkpoint=file, **RUN | {"max_subproblems": 11}).subproblems == 11
    assert rows(solve_on(UnrulyPool(2), checkpoint=file, resume=True, max_subproblems=24)) == rows(
        undisturbed
    )


def test_every_periodic_checkpoint_leads_to_the_same_plan(solve_on, undisturbed, tmp_path, monkeypatch):
    file, kept = tmp_path / "run.npz", []
    monkeypatch.setattr(checkpointer, "_LONGEST_INTERVAL", 0.0)
    pool = UnrulyPool(2)
    submit = pool.submit
    pool.submit = lambda job: (file.exists() and kept.append(file.read_bytes()), submit(job))
    solve_on(pool, checkpoint=file, **RUN)
    assert len(set(kept)) > 2
    file.write_bytes(kept[len(kept) // 2])
    assert rows(solve_on(UnrulyPool(1), checkpoint=file, resume=True)) == rows(undisturbed)


def test_an_ordinary_run_resumes_where_it_was(solve_on, tmp_path):
    file = tmp_path / "run.npz"
    first = solve_on(UnrulyPool(3, 0.2, lasting=10), checkpoint=file, r=4)
    second = solve_on(UnrulyPool(2), checkpoint=file, resume=True, max_subproblems=first.subproblems + 5)
    resumed = second.trace.filter(np.array(second.trace["event"]) == "resume").to_pylist()
    assert [(row["subproblem"], row["cost"]) for row in resumed] == [
        (first.subproblems, pytest.approx(first.cost))
    ]
    assert second.cost <= first.cost
    assert second.settings.r == 4


def test_a_subproblem_that_keeps_raising_ends_the_run_with_its_error_and_the_best_plan(solve_on, instance):
    class Breaking(UnrulyPool):
        def collect(self, timeout):
            if len(self.answers) < 3:
                return super().collect(timeout)
            return [Outcome(self.running.pop().number, "unruly", 0.0, error="ZeroDivisionError: oh")]

    with pytest.raises(popray.SearchFailed, match="ZeroDivisionError: oh") as failure:
        solve_on(Breaking(1), r=4)
    result = failure.value.result
    assert (result.stop, result.subproblems) == ("failed", 3)
    assert popray.check(instance, result.plan).cost == result.cost < result.start_cost


@pytest.fixture
def checkpoint(instance, tmp_path):
    popray.solve(instance, workers=1, max_subproblems=0, seed=4, checkpoint=tmp_path / "run.npz")
    return tmp_path / "run.npz"


def test_another_instance_is_refused(instance, checkpoint):
    other = replace(instance, requests=replace(instance.requests, count=instance.requests.count * 2))
    with pytest.raises(popray.InputError, match="belongs to another instance"):
        popray.solve(other, checkpoint=checkpoint, resume=True)


def test_an_instance_is_the_same_in_either_format(instance, tmp_path):
    for format in ("csv", "parquet"):
        popray.write_instance(instance, tmp_path / format, format)
        assert fingerprint(popray.read_instance(tmp_path / format)) == fingerprint(instance)


def test_another_seed_is_refused(instance, checkpoint):
    with pytest.raises(popray.InputError, match="seed = 4, not 9"):
        popray.solve(instance, checkpoint=checkpoint, resume=True, seed=9)


def test_a_checkpoint_is_not_overwritten_by_a_new_run(instance, checkpoint):
    with pytest.raises(popray.InputError, match="resume=True"):
        popray.solve(instance, checkpoint=checkpoint)


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: b"text"]
)
def test_a_damaged_checkpoint_is_refused(instance, checkpoint, damage):
    checkpoint.write_bytes(damage(checkpoint.read_bytes()))
    with pytest.raises(popray.InputError, match="is damaged"):
        popray.solve(instance, checkpoint=checkpoint, resume=True)


def test_a_newer_format_is_refused(instance, checkpoint):
    np.savez(checkpoint, popray=np.frombuffer(json.dumps({"format": 2}).encode(), np.uint8))
    with pytest.raises(popray.InputError, match="Upgrade popray"):
        popray.solve(instance, checkpoint=checkpoint, resume=True)


def test_a_full_disk_leaves_the_last_good_checkpoint(instance, checkpoint, monkeypatch):
    def fill_up(file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    before = checkpoint.read_bytes()
    monkeypatch.setattr(np, "savez", fill_up)
    with pytest.warns(popray.PoprayWarning, match="No space left") as warned:
        result = popray.solve(instance, workers=1, checkpoint=checkpoint, resume=True, max_subproblems=1)
    assert (result.subproblems, len(warned)) == (1, 1)
    assert [path.read_bytes() for path in checkpoint.parent.iterdir()] == [before]


def test_a_checkpoint_holds_only_plain_arrays(checkpoint):
    assert all(name.endswith(".npy") for name in zipfile.ZipFile(checkpoint).namelist())
    assert {array.dtype.kind for array in CheckpointFile(checkpoint).load().arrays.values()} <= set("iuf")


def test_resuming_a_finished_run_never_gives_a_dearer_plan(instance, tmp_path):
    settings = {"workers": 1, "checkpoint": tmp_path / "run.npz"}
    finished = popray.solve(instance, time_limit=1.5, deterministic=True, **settings)
    assert popray.solve(instance, resume=True, **settings).cost <= finished.cost * (1 + 1e-12)


def test_running_out_of_memory_in_the_search_keeps_the_best_plan(instance, solve_on):
    class Starved(UnrulyPool):
        def submit(self, job):
            if len(job.random_seed) > 1:
                raise MemoryError
            super().submit(job)

    with pytest.raises(popray.SearchFailed, match="out of memory") as failure:
        solve_on(Starved(1))
    result = failure.value.result
    checked = popray.check(instance, result.plan)
    assert (result.stop, checked.valid, checked.cost) == ("failed", True, pytest.approx(result.cost))
