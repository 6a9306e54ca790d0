"""How well an experiment uses the cores, and what each of its runs costs in overhead and memory.

python -m benchmarks.seeds INSTANCE [--seeds 10] [--many 200]
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import popray
from benchmarks.processes import memory_of
from popray.common.cores import usable_cores


class Sample(NamedTuple):
    progress: popray.ExperimentProgress
    busy: list[float]  # seconds, for each core
    memory_mb: float


def sampled_experiment(
    instance: popray.Instance, seeds: int, every: int, **settings: Any
) -> tuple[float, float, list[Sample]]:
    """The wall time, the sum of the runs' own times, and a sample each time `every` more runs are done."""
    samples: list[Sample] = []

    def on_progress(progress: popray.ExperimentProgress) -> None:
        if progress.phase != "starting" and progress.done >= every * len(samples):
            busy = [times.user + times.system for times in psutil.cpu_times(percpu=True)]
            samples.append(Sample(progress, busy, memory_of(me := psutil.Process(), {me}) / 1e6))

    with tempfile.TemporaryDirectory() as scratch:
        began = time.monotonic()
        done = popray.experiment(
            {"x": instance}, Path(scratch), seeds=range(seeds), callback=on_progress, **settings
        )
        return time.monotonic() - began, sum(done.runs["seconds"].to_pylist()), samples


def measure_speed_up(instance: popray.Instance, seeds: int) -> None:
    began = time.monotonic()
    for seed in range(seeds):
        popray.solve(instance, seed=seed, workers=1, deterministic=True)
    sequential = time.monotonic() - began
    parallel, _, samples = sampled_experiment(instance, seeds, 1)
    first, last = samples[0], next(s for s in samples if s.progress.done > seeds - usable_cores())
    span = last.progress.seconds - first.progress.seconds
    shares = ", ".join(
        f"{(after - before) / span:.1%}" for before, after in zip(first.busy, last.busy, strict=True)
    )
    print(
        f"{seeds} seeds: {sequential:.1f} s one after another, {parallel:.1f} s at once: "
        f"{sequential / parallel:.2f}×"
    )
    print(f"workers ready after {first.progress.seconds:.1f} s; then cores {shares} busy")


def measure_overhead(seeds: int) -> None:
    tiny = popray.generate(4, seed=1, contents=3, periods=5, requests_per_server=5)
    wall, own, samples = sampled_experiment(tiny, seeds, seeds // 10, max_subproblems=1)
    overhead = (wall * usable_cores() - own) / seeds
    print(
        f"{seeds} tiny runs of {own / seeds:.3f} s: {wall:.1f} s, so {overhead:.3f} core-s of overhead each"
    )
    print("MB, by runs done:", ", ".join(f"{s.progress.done}: {s.memory_mb:.0f}" for s in samples[1:-1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--many", type=int, default=200)
    arguments = parser.parse_args()
    instance = popray.read_instance(arguments.instance)
    popray.solve(instance, workers=1, max_subproblems=1)  # so that neither timing includes compiling
    measure_speed_up(instance, arguments.seeds)
    measure_overhead(arguments.many)


if __name__ == "__main__":
    main()
