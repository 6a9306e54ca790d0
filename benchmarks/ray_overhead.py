"""Prints the figures in docs/ray.md. Linux only: tests/offline python -m benchmarks.ray_overhead"""

import math
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from popray.popmusic.pool import Job, Outcome, Pool
from popray.runtime import open_pool


def spin(subproblem: Any, *_: object) -> int:
    until = time.thread_time() + subproblem[0]
    while time.thread_time() < until:
        sum(range(2000))
    return os.getsid(0)


def ray_cpu_seconds(session: int) -> float:
    ticks = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = stat.read_text().rpartition(")")[2].split()
            ticks += int(fields[11]) + int(fields[12]) if int(fields[3]) == session else 0
    return ticks / os.sysconf("SC_CLK_TCK")


def run_jobs(pool: Pool, count: int, seconds: float, megabytes: float) -> Any:
    subproblem = (seconds, np.ones(int(megabytes * 2**17)))
    outcomes: list[Outcome]
    sent, outcomes = 0, []
    while len(outcomes) < count:
        while pool.room and sent < count:
            pool.submit(Job(sent, spin, subproblem, (0,), 1.0, math.inf))
            sent += 1
        outcomes += pool.collect(1.0)
    return outcomes


def main() -> None:
    began = time.monotonic()
    with open_pool(2, patience=0) as pool:
        while pool.workers < 2:
            pool.collect(1.0)
        print(f"two actors ready: {time.monotonic() - began:.2f} s")
        session = run_jobs(pool, 1, 0, 0)[0].change
        cpu = ray_cpu_seconds(session)
        time.sleep(3)
        print(f"start: {cpu:.1f} s of CPU; idle: {(ray_cpu_seconds(session) - cpu) / 3:.1%} of a core")
        for count, megabytes in ((200, 0.2), (100, 2), (30, 20)):
            cpu = ray_cpu_seconds(session) + time.process_time()
            run_jobs(pool, count, 0, megabytes)
            cpu = ray_cpu_seconds(session) + time.process_time() - cpu
            print(f"empty jobs of {megabytes} MB: {cpu / count * 1e3:.1f} ms of CPU each")
        for count, seconds in ((150, 0.02), (60, 0.05), (40, 0.1), (12, 0.5)):
            began = time.monotonic()
            busy = sum(outcome.seconds for outcome in run_jobs(pool, count, seconds, 0.2))
            wall = time.monotonic() - began
            print(f"jobs of {seconds} s: {count * seconds / wall:.2f}×, with {busy / wall:.2f} actors busy")
        began = time.monotonic()
    print(f"closing: {time.monotonic() - began:.2f} s")


if __name__ == "__main__":
    main()
