"""A job's entry point on the cluster: checks that popray can run there, then execs the command.

It uses only the standard library of Python 3.8, so that it can report what is missing even on an old Python.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
from importlib import metadata
from pathlib import Path

SPEC_FILE = "order.json"  # holds the command's arguments, which thus pass through no shell and no log
INITIAL_OUTPUT = "earlier"  # files to put in the output folder first, such as a checkpoint
REPLY_FILE = "reply.json"  # the command's standard output
OUTPUT_FOLDER = "out"

MIN_PYTHON = "3.11"
MIN_RAY = "2.53"  # older ones have no tokens, or cannot send a job's files with them on
UNTESTED_RAY = "2.62"  # pip installs none from here on, but a cluster may run one
MIN_VERSIONS = {
    "babel": "2.14",
    "cloudpickle": "3",
    "filelock": "3.13",
    "markdown-it-py": "3",
    "networkx": "3.2",
    "numba": "0.62",
    "numpy": "2.2",
    "pyarrow": "17",
    "rapidfuzz": "3",
    "rich": "13",
    "scipy": "1.15",
    "xopen": "2.1",
}
# Ray's images have an older pandas, which numpy 2 cannot load. Arrow loads any that is there.
MIN_PANDAS = "2.2.2"
UNTESTED_NUMBA = "0.69"  # popray patches how numba compiles


def requirements() -> list[str]:
    limits = {name: f">={minimum}" for name, minimum in {**MIN_VERSIONS, "pandas": MIN_PANDAS}.items()}
    limits["numba"] += f",<{UNTESTED_NUMBA}"
    return [name + limit for name, limit in sorted(limits.items())]


def job_folder(job_id: str) -> str:
    """A job's folder, relative to the Ray session's logs, which are the only files that a head serves."""
    return f"popray/{job_id}"


def is_older(version: str, than: str) -> bool:
    have, need = ([int(number) for number in re.findall(r"\d+", text)[:3]] for text in (version, than))
    return have < need


def incompatibility(cluster_ray: str) -> str | None:
    """Why this Python cannot run popray on a cluster with that version of Ray, or None if it can."""
    python = "{}.{}".format(*sys.version_info)
    if is_older(python, MIN_PYTHON):
        return (
            f"the cluster runs Python {python}, and popray needs {MIN_PYTHON} or newer. "
            "Start the cluster with a newer one, such as that of deploy/Dockerfile."
        )
    ray = _installed("ray")
    if ray != cluster_ray:
        return (
            f"the cluster runs Ray {cluster_ray}, but its {sys.executable} has "
            f"{'Ray ' + ray if ray else 'no Ray'}. Name the Python that runs Ray there with --python."
        )
    missing = [
        f"{name}>={minimum}"
        for name, minimum in {**MIN_VERSIONS, "pandas": MIN_PANDAS}.items()
        if is_older(_installed(name) or (minimum if name == "pandas" else ""), minimum)
    ]
    if missing:
        return f"the cluster lacks {', '.join(missing)}. Install them on each node, or submit with --install."
    return None


def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _session_logs() -> Path:
    """Found from the working folder, which Ray puts inside the session's. Asking Ray would take seconds."""
    for folder in Path.cwd().parents:
        if folder.name == "runtime_resources" and (folder.parent / "logs").is_dir():
            return folder.parent / "logs"
    sys.exit(f"error: found no Ray session above {Path.cwd()}, so no results could be fetched")


def main() -> None:
    spec = json.loads(Path(SPEC_FILE).read_text(encoding="ascii"))
    folder = _session_logs() / job_folder(spec["id"])
    folder.mkdir(parents=True)
    problem = incompatibility(spec["ray"])
    if problem:
        (folder / REPLY_FILE).write_text(json.dumps({"error": problem, "status": 1}), encoding="ascii")
        sys.exit(f"error: {problem}")
    if os.path.isdir(INITIAL_OUTPUT):
        shutil.copytree(INITIAL_OUTPUT, folder / OUTPUT_FOLDER)
    argv = [*spec["words"], f"--out={spec['out'] or folder / OUTPUT_FOLDER}", "--json"]
    os.dup2(os.open(folder / REPLY_FILE, os.O_WRONLY | os.O_CREAT, 0o666), sys.stdout.fileno())
    # Exec rather than spawn, so that Ray's stop signal reaches the command, and Ray waits for it.
    os.execv(sys.executable, [sys.executable, "-m", "popray", *argv])


if __name__ == "__main__":
    main()
