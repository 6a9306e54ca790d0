"""scenarios.py NAME [ARGUMENT...]: uses a pool as a user's script would. Run only under tests/offline."""

import json
import os
import signal
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from popray.errors import PoprayWarning
from popray.popmusic.pool import Job
from popray.workers import open_pool


class Numbers(NamedTuple):
    values: np.ndarray


def job(number, optimiser, subproblem=None):
    return Job(optimiser, subproblem, (7, number), number=number)


def run(pool, *jobs):
    waiting, outcomes = list(jobs), {}
    while len(outcomes) < len(jobs):
        while waiting and pool.room:
            pool.submit(waiting.pop(0))
        outcomes |= {outcome.number: outcome for outcome in pool.collect(1.0)}
    return [outcomes[each.number] for each in jobs]


def wait_for(pool, workers):
    while pool.workers < workers:
        assert pool.collect(1.0) == []


def total(numbers, rng, budget):
    assert numbers.values.flags.writeable
    assert numbers.values.flags.aligned
    return Numbers(numbers.values.sum()), int(rng.integers(2**60))


def surroundings(*_):
    import numba
    import pyarrow
    from ray._raylet import AuthenticationMode, get_authentication_mode

    return {
        "threads": [numba.config.NUMBA_NUM_THREADS, pyarrow.cpu_count()],
        "token": get_authentication_mode() == AuthenticationMode.TOKEN,
        "home": str(Path.home()),
        "cache": os.environ["XDG_CACHE_HOME"],
        "folder": os.environ.get("RAY_TMPDIR"),
        "prepared": os.environ.get("TIMES_PREPARED"),
    }


def count_preparation():
    os.environ["TIMES_PREPARED"] = str(int(os.environ.get("TIMES_PREPARED", 0)) + 1)


def hang(*_):
    time.sleep(1000)


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def freeze(note, *_):
    note.write_text(str(os.getpid()))
    os.kill(os.getpid(), signal.SIGSTOP)
    hang()  # another thread takes the signal, so this one may run on for a moment


def outlast(frozen, *_):
    """A long job: it ends only once the frozen actor's process is gone."""
    while not frozen.exists() or not frozen.read_text():
        time.sleep(0.1)
    with suppress(ProcessLookupError):
        while True:
            os.kill(int(frozen.read_text()), 0)
            time.sleep(0.1)
    return "outlasted"


def divide_by_zero(*_):
    return 1 / 0


def process_state():
    return dict(os.environ), [signal.getsignal(number) for number in signal.valid_signals()], os.getpgrp()


def sums():
    """Read-only arrays from 8 bytes to 20 MB."""
    arrays = [np.frombuffer(np.arange(size).tobytes(), int) for size in (2_500_000, 1, 30_000, 5, 200, 3)]
    return [job(number, total, Numbers(values)) for number, values in enumerate(arrays)]


def plain():
    with open_pool(2, patience=0) as pool:
        wait_for(pool, 2)
        outcomes = run(pool, *sums())
        (seen,) = run(pool, job(9, surroundings))
    return {"sums": [int(outcome.change[0].values) for outcome in outcomes], **seen.change}


def whole_life(folder):
    before, note = process_state(), Path(folder, "frozen")
    with open_pool(2, prepare=count_preparation, patience=0) as pool:
        (first,) = run(pool, job(0, total, Numbers(np.arange(3))))
        wait_for(pool, 2)
        outcomes = run(pool, *sums())
        raised, unpicklable = run(pool, job(6, divide_by_zero), job(7, total, (each for each in ())))
        (died,) = run(pool, job(8, die))
        after_death = pool.workers
        wait_for(pool, 2)
        long, frozen = run(pool, job(12, outlast, note), job(13, freeze, note))
        wait_for(pool, 2)
        seen = run(pool, job(9, surroundings), job(10, surroundings))
        pool.submit(job(11, hang))
    return {
        "first_worker": first.worker,
        "workers": sorted({outcome.worker for outcome in outcomes}),
        "sums": [int(outcome.change[0].values) for outcome in outcomes],
        "same_draw": first.change[1] == outcomes[0].change[1],
        "errors": [raised.error, unpicklable.error],
        "death": [died.lost, after_death],
        "freezing": [frozen.lost, long.change],
        "surroundings": [outcome.change for outcome in seen],
        "home": str(Path.home()),
        "untouched": process_state() == before and "ray" not in sys.modules,
    }


def interrupted_then_crashing():
    """Pools that are interrupted during start-up leave nothing, and the next one starts."""
    for seconds in (0, 0.02, 0.4, 1.3):
        try:
            with open_pool(2, patience=0):
                time.sleep(seconds)
                signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            assert os.listdir(os.environ["TMPDIR"]) == []
    return failing("crash")


def killed(moment):
    with open_pool(2, patience=0) as pool:
        if moment == "starting":
            while not any(Path(os.environ["TMPDIR"]).glob("*/session_*")):
                time.sleep(0.01)
        else:
            wait_for(pool, 2)
            pool.submit(job(0, hang))
        die()


def failing(how):
    own_group = os.getpgrp()

    def kill_ray(*_):
        assert os.getpgrp() != own_group
        os.killpg(0, signal.SIGKILL)  # in an actor: the private Ray's own process group

    prepare = divide_by_zero if how == "prepare" else None
    lost = []
    with warnings.catch_warnings(record=True) as caught, open_pool(2, prepare=prepare, patience=0) as pool:
        warnings.simplefilter("always")
        if how == "crash":
            wait_for(pool, 2)
            lost = [outcome.lost for outcome in run(pool, job(0, kill_ray))]
        while not caught:
            pool.collect(1.0)
        (outcome,) = run(pool, job(1, total, Numbers(np.arange(5))))
    said = [f"{warning.category.__name__}: {warning.message}" for warning in caught]
    return {"warnings": said, "lost": lost, "then": [outcome.worker, int(outcome.change[0].values)]}


def callers_session():
    import ray

    ray.init(address="local", num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1")
    with open_pool(3, patience=0) as pool:
        while run(pool, job(0, total, Numbers(np.arange(3))))[0].worker == "driver":
            pool.collect(0.2)
        outcomes = run(pool, *sums())
        (session,) = run(pool, job(9, lambda *_: ray.get_runtime_context().gcs_address))
        workers = pool.workers
        pool.submit(job(10, hang))
    facts = {
        "sums": [int(outcome.change[0].values) for outcome in outcomes],
        "workers": workers,
        "same_session": session.change == ray.get_runtime_context().gcs_address,
        "core_is_free": ray.get(ray.remote(lambda: True).remote(), timeout=60),
    }
    ray.shutdown()
    return facts


if __name__ == "__main__":
    assert "POPRAY_TEST_NETWORK" in os.environ, "run this under tests/offline"
    warnings.simplefilter("error", PoprayWarning)  # or a Ray that failed would be waited for
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
