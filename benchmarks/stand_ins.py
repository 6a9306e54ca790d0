"""Records a search, and replays it with stand-in workers. Run it only under tests/offline.

    python -m benchmarks.stand_ins record INSTANCE FILE WORKERS
    python -m benchmarks.stand_ins replay FILE WORKERS NODES

The driver, its merges, the pool, the host process and Ray are real, and each stand-in is sent the whole log
of changes. It sleeps as long as the recorded job took, and as long as applying those changes would.
"""

import json
import multiprocessing
import os
import pickle
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from graphlib import TopologicalSorter
from itertools import count
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

from popray.popmusic.attempts import run_all
from popray.popmusic.driver import Driver
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.pool import Job, Outcome
from popray.workers.hosted.channel import Channel
from popray.workers.messages import Bundle, Event
from popray.workers.replicas import Feed, News, Replica

_PER_PROCESS = 32  # stand-ins
_MOST_PROCESSES = 8


class Recorded(NamedTuple):
    parts: list[int]
    seconds: float
    change: bytes  # pickled, so that a stand-in need not load the search


def _nothing(*_: object) -> None:
    """In place of an optimiser."""


def record(instance: str, file: str, workers: str) -> dict[str, Any]:
    """A default run on so many threads. They share the cores, but conflict as so many workers would."""
    import popray
    from popray.solving.cdn import defaults
    from popray.workers.pickling import pack

    jobs, start, earlier, under_way = list[Recorded](), list[bytes](), dict[int, float](), list[int]()
    merge, run = Driver._merge, Job.run

    def timed_by_the_processor(job: Job, *more: Any) -> Outcome:
        began = time.thread_time()
        return replace(run(job, *more), seconds=time.thread_time() - began)

    def recording(driver: Any, claim: Any, outcome: Outcome) -> None:
        start.extend([] if start else [pack((driver.problem.model, driver.problem.master))])
        under_way.append(len(driver.state.claims))
        merge(driver, claim, outcome)
        if claim.number in driver.state.claims:  # for a repair
            earlier[claim.number] = outcome.seconds
        else:
            jobs.append(
                Recorded(claim.parts, outcome.seconds + earlier.get(claim.number, 0), pack(outcome.change))
            )

    with (
        patch.object(Driver, "_merge", recording),
        patch.object(Job, "run", timed_by_the_processor),
        patch.object(defaults, "_MOST_THREADS", int(workers)),
    ):
        result: Any = popray.solve(instance, seed=3, workers=int(workers))
    apply_seconds = _apply_seconds(start[0], jobs)
    Path(file).write_bytes(pickle.dumps((start[0], jobs, apply_seconds)))
    return {
        "jobs": len(jobs),
        "seconds": sum(job.seconds for job in jobs),
        "under_way": median(under_way),
        "cost": result.cost,
        "repaired_share": len(earlier) / len(jobs),
        "dropped_share": result.usage["conflicts"] / len(jobs),
        "apply_seconds": apply_seconds,
    }


def _problem_from(start: bytes) -> Any:
    from popray.cdn.problem import DeliveryProblem

    model, master = pickle.loads(start)
    return DeliveryProblem(model, master, _nothing)


def _apply_seconds(start: bytes, jobs: list[Recorded]) -> float:
    feed: Any = Feed()
    problem, replica = _problem_from(start), Replica()
    replica.update(0, feed.news(problem.shared))
    seconds = []
    for change in filter(None, (pickle.loads(job.change) for job in jobs[:500])):
        problem.merge(change)
        news, began = feed.news(problem.shared), time.process_time()
        replica.update(news.first, news)
        seconds += [time.process_time() - began] * len(news.entries)
    return sum(seconds[1:]) / len(seconds[1:])  # the first loads a kernel


class Replayed:
    """The real master and merge. A subproblem enters O once the earlier ones on its parts have ended."""

    def __init__(self, problem: Any, jobs: Sequence[Recorded]) -> None:
        self._problem, self._jobs, self.parts, self.optimiser = problem, jobs, problem.parts, _nothing
        self._order, self._number_of, last = TopologicalSorter[int](), dict[int, int](), dict[int, int]()
        for number, job in enumerate(jobs):
            self._order.add(number, *{last[part] for part in job.parts if part in last})
            last |= dict.fromkeys(job.parts, number)
        self._order.prepare()
        self._arrived, self._merged = dict[int, bytes](), 0

    @property
    def cost(self) -> float:
        return float(self._problem.cost)

    def new_seeds(self) -> list[int]:
        ready = {self._jobs[number].parts[0]: number for number in self._order.get_ready()}
        self._number_of |= ready
        return list(ready)

    def nearest(self, seed_part: int, count: int) -> list[int]:
        return self._jobs[self._number_of[seed_part]].parts

    def extract(self, parts: Sequence[int]) -> tuple[float, tuple[int, bytes]]:
        self._problem.extraction(parts)
        job = self._jobs[number := self._number_of[parts[0]]]
        return job.seconds, (number, job.change)

    def merge(self, answer: tuple[int, bytes]) -> float:
        """Changes build on each other, so they wait to be merged in the recorded order."""
        self._order.done(answer[0])
        self._arrived[answer[0]] = answer[1]
        while self._merged in self._arrived:
            if (change := pickle.loads(self._arrived.pop(self._merged))) is not None:
                self._problem.merge(change)
            self._merged += 1
        return 0.0


class StandIns:
    """Many in one actor, each in a thread."""

    def __init__(self, apply_seconds: float) -> None:
        self._apply_seconds = apply_seconds

    def ping(self) -> str:
        return "stand-in"

    def prepare(self, *_: object) -> None:
        pass

    def run(self, number: int, jobs: bytes, waited: float, known: int, *news: News) -> bytes:
        entries = news[-1].first + len(news[-1].entries)
        time.sleep(self._apply_seconds * max(0, entries - max(known, 2)))
        outcomes = []
        for job in pickle.loads(jobs):
            seconds, change = job.subproblem
            time.sleep(seconds)
            outcomes.append(Outcome(job.number, "stand-in", seconds, change))
        return pickle.dumps(outcomes)


def _host(end: socket.socket, workers: int, nodes: int, apply_seconds: float) -> None:
    import ray
    from ray.cluster_utils import Cluster

    from popray.workers import actor_group
    from popray.workers.environment import NO_MONITORING

    channel, cluster, scratch = Channel(end), Cluster(), tempfile.TemporaryDirectory(dir="/tmp")
    try:
        os.environ.update(NO_MONITORING, RAY_TMPDIR=scratch.name)  # no other Ray may find this one
        for _ in range(nodes):
            cluster.add_node(num_cpus=_MOST_PROCESSES, include_dashboard=False, object_store_memory=1 << 30)
        ray.init(cluster.address, log_to_driver=False)
        kind = ray.remote(StandIns).options(max_concurrency=2 * _PER_PROCESS, scheduling_strategy="SPREAD")
        actors = [kind.remote(apply_seconds) for _ in range(max(nodes, -(-workers // _PER_PROCESS)))]
        turns = count()
        stand_in = SimpleNamespace(remote=lambda: actors[next(turns) % len(actors)])
        vars(actor_group)["ray"] = SimpleNamespace(
            **vars(ray) | {"remote": lambda _: SimpleNamespace(options=lambda **_: stand_in)}
        )
        with closing(actor_group.RayActorGroup(workers, b"", channel.send)) as group:
            for bundle in channel.messages():
                group.submit(bundle)
    finally:
        ray.shutdown()
        cluster.shutdown()
        scratch.cleanup()


class _HostedStandIns:
    def __init__(self, workers: int, nodes: int, apply_seconds: float, on_event: Callable[[Event], None]):
        ours, theirs = socket.socketpair()
        arguments = theirs, workers, nodes, apply_seconds
        self._host = multiprocessing.get_context("spawn").Process(target=_host, args=arguments)
        self._host.start()
        theirs.close()
        self._channel = Channel(ours)
        threading.Thread(target=lambda: [*map(on_event, self._channel.messages())], daemon=True).start()

    def submit(self, bundle: Bundle) -> None:
        self._channel.send(bundle)

    def close(self) -> None:
        self._channel.close()
        self._host.join()


def replay(file: str, workers: str, nodes: str) -> dict[str, Any]:
    import psutil

    from popray.cdn.warmup import load_kernels
    from popray.workers.ray_pool import RayPool

    start, jobs, apply_seconds = pickle.loads(Path(file).read_bytes())
    problem = _problem_from(start)
    replayed: Any = Replayed(problem, jobs)
    settings = DriverSettings(size=1, largest=1, strict=True, least_gain=1.0, shared=problem.shared)
    with closing(RayPool(partial(_HostedStandIns, int(workers), int(nodes), apply_seconds))) as pool:
        pool.start(0.0)
        load_kernels(0)
        while pool.workers < int(workers):
            pool.collect(1.0)
        # By the search's start, a run's workers have the model and the first plan.
        idle = partial(Job, _nothing, (1.0, b""), shared=problem.shared)
        run_all(pool, range(int(workers)), lambda _: idle(), "Sending the model")
        driver: Any = Driver(replayed, settings, time.monotonic(), lambda _: add(replayed.new_seeds()))
        add, driver.seeds.add = driver.seeds.add, _nothing  # only recorded subproblems can be replayed
        driver.seeds.discard(range(problem.parts))
        add(replayed.new_seeds())
        psutil.cpu_percent()
        driver.run(pool)
        seconds, busy = driver.seconds, psutil.cpu_percent() / 100
    return {
        "seconds": seconds,
        "speed_up": sum(job.seconds for job in jobs) / seconds,
        "driver_busy_share": driver.usage.figures()["driver_busy_share"],
        "cores_busy_share": busy,
        "cost": problem.cost,
    }


if __name__ == "__main__":
    from benchmarks import stand_ins  # so that actors find its classes

    print(json.dumps(getattr(stand_ins, sys.argv[1])(*sys.argv[2:])))
