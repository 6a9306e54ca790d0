"""Kills the driver with SIGKILL at random moments, and resumes it each time.

python -m tests.cli.kills INSTANCE [--kills 20]
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import popray
from popray.solving.checkpoint.file import CHECKPOINT, CheckpointFile

_MAX_LOST_SECONDS = 30.0
_GRACE = 10.0  # seconds that a killed driver's processes get to exit


def kill_after(command: list[str], seconds: float) -> tuple[float, list[psutil.Process]]:
    """Returns the wall-clock time of the kill, and the driver's descendants that outlived it."""
    with tempfile.TemporaryFile("w+") as output:
        driver = psutil.Popen(command, stdout=output, stderr=output)
        descendants: set[psutil.Process] = set()
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if driver.poll() is not None:
                output.seek(0)
                sys.exit(f"The run ended by itself:\n{output.read()}")
            with suppress(psutil.Error):
                descendants.update(driver.children(recursive=True))
            time.sleep(0.05)
        driver.kill()
        killed = time.time()
        driver.wait()
    deadline = time.monotonic() + _GRACE
    while (
        alive := [process for process in descendants if _is_alive(process)]
    ) and time.monotonic() < deadline:
        time.sleep(0.05)
    return killed, alive


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--earliest", type=float, default=0.2, help="seconds after the command's start")
    parser.add_argument("--latest", type=float, default=15.0)
    parser.add_argument("--subproblems", type=int, default=20, help="for the last run, which is not killed")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    rng, solved, max_lost = random.Random(arguments.seed), 0, 0.0
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        command = [sys.executable, "-m", "popray", "solve", arguments.instance, "--out", str(out), "--resume"]
        for _ in range(arguments.kills):
            began, moment = time.time(), rng.uniform(arguments.earliest, arguments.latest)
            killed, alive = kill_after([*command, "--workers", "2", "--time-limit", "86400"], moment)
            if alive:
                sys.exit(f"Left behind: {alive}")
            saved = CheckpointFile(out / CHECKPOINT).load()
            lost = killed - max(began, 0.0 if saved is None else (out / CHECKPOINT).stat().st_mtime)
            saved_subproblems = 0 if saved is None else saved.values["counts"]["subproblems"]
            print(
                f"killed at {moment:4.1f} s: {saved_subproblems} subproblems saved, {lost:.1f} s lost",
                flush=True,
            )
            if saved_subproblems < solved or lost > _MAX_LOST_SECONDS:
                sys.exit("Too much was lost.")
            solved, max_lost = saved_subproblems, max(max_lost, lost)
        limit = solved + arguments.subproblems
        last = [*command, "--workers", "1", "--max-subproblems", str(limit), "--json"]
        last += ["--time-limit", "86400"]  # or else a search that has converged would end at once
        summary = json.loads(subprocess.run(last, capture_output=True, check=True).stdout)
        if summary["subproblems"] <= solved or not popray.check(arguments.instance, out).valid:
            sys.exit("The last run did not continue to a valid plan.")
    print(f"{arguments.kills} kills: every resume worked, no process was left, at most {max_lost:.1f} s lost")


if __name__ == "__main__":
    main()
