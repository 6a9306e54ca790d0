"""Subproblems a second on one worker, on two, and on two with `deterministic`; and the cost of checkpoints.

python -m benchmarks.speed INSTANCE [--seconds 30]

Each run stays in its first round and begins from the same plan. Ray's start-up is left out.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import popray
from popray.popmusic.driver import Driver


def measure(instance: popray.Instance, seconds: float, **settings: Any) -> str:
    saving, save = [], Driver.checkpoint

    def timed(driver: Driver, **named: Any) -> None:
        began = time.monotonic()
        save(driver, **named)
        saving.append(time.monotonic() - began)

    Driver.checkpoint = timed  # type: ignore[method-assign, assignment]
    try:
        with tempfile.TemporaryDirectory() as scratch:
            result = popray.solve(
                instance, time_limit=seconds, seed=3, checkpoint=Path(scratch, "c"), **settings
            )
    finally:
        Driver.checkpoint = save  # type: ignore[method-assign]
    trace = {name: np.array(column) for name, column in result.trace.to_pydict().items()}
    counted = (trace["parts"] > 0) & (trace["round"] == 0) & (trace["seconds"] < seconds - 1)
    counted &= (trace["worker"] == "driver") == (settings["workers"] == 1)
    times = trace["seconds"][counted]
    span = times[-1] - times[0]
    solved = counted & (trace["seconds"] > times[0] + 0.05)
    busy = trace["worker_seconds"][solved].sum() / span
    return (
        f"{solved.sum() / span:5.1f} subproblems a second, {busy:.2f} "
        f"workers busy, cost {result.cost:,.0f}, checkpoints {sum(saving) / result.seconds:.2%} of the time"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("--seconds", type=float, default=30.0)
    arguments = parser.parse_args()
    instance = popray.read_instance(arguments.instance)
    start = popray.solve(instance, workers=1, max_subproblems=0, seed=3).plan
    for name, workers, deterministic in [
        ("one worker", 1, False),
        ("two", 2, False),
        ("two, deterministic", 2, True),
    ]:
        said = measure(instance, arguments.seconds, start=start, workers=workers, deterministic=deterministic)
        print(f"{name:20}{said}", flush=True)


if __name__ == "__main__":
    main()
