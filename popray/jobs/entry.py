"""A job's first step on the cluster: see that popray can run here, then become the command.

It uses only the standard library, as Python 3.8 has it, so that it can say what is missing.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
from importlib import metadata
from pathlib import Path

ORDER = "order.json"  # the command's words, which thus pass through no shell and no log
EARLIER = "earlier"  # what the command should find in its output folder
REPLY = "reply.json"  # the command's standard output
OUT = "out"

OLDEST_PYTHON = "3.11"
OLDEST_RAY = "2.61"
OLDEST = {
    "filelock": "3.13",
    "networkx": "3.2",
    "numba": "0.62",
    "numpy": "2.2",
    "pyarrow": "17",
    "rich": "13",
    "scipy": "1.15",
}


def shelf(job_id: str) -> str:
    """Where a job's results lie, under the session's logs: the only folder that a head serves."""
    return f"popray/{job_id}"


def is_older(version: str, than: str) -> bool:
    have, need = ([int(number) for number in re.findall(r"\d+", text)[:3]] for text in (version, than))
    return have < need


def obstacle(cluster_ray: str) -> str | None:
    """Why this Python cannot run popray on a cluster with that version of Ray."""
    python = "{}.{}".format(*sys.version_info)
    if is_older(python, OLDEST_PYTHON):
        return (
            f"the cluster runs Python {python}, and popray needs {OLDEST_PYTHON} or newer. "
            "Start the cluster with a newer one, such as that of deploy/Dockerfile."
        )
    ray = _installed("ray")
    if ray != cluster_ray:
        return (
            f"the cluster runs Ray {cluster_ray}, but its {sys.executable} has "
            f"{'Ray ' + ray if ray else 'no Ray'}. Name the Python that runs Ray there with --python."
        )
    lacking = [
        f"{name}>={oldest}" for name, oldest in OLDEST.items() if is_older(_installed(name) or "", oldest)
    ]
    if lacking:
        return f"the cluster lacks {', '.join(lacking)}. Install them on each node, or submit with --install."
    return None


def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _session_logs() -> Path:
    """Ray unpacks a job inside its session's folder. Asking Ray instead would take seconds."""
    for folder in Path.cwd().parents:
        if folder.name == "runtime_resources" and (folder.parent / "logs").is_dir():
            return folder.parent / "logs"
    sys.exit(f"error: found no Ray session above {Path.cwd()}, so no results could be brought back")


def main() -> None:
    order = json.loads(Path(ORDER).read_text(encoding="ascii"))
    folder = _session_logs() / shelf(order["id"])
    folder.mkdir(parents=True)
    problem = obstacle(order["ray"])
    if problem:
        (folder / REPLY).write_text(json.dumps({"error": problem, "status": 1}), encoding="ascii")
        sys.exit(f"error: {problem}")
    if os.path.isdir(EARLIER):
        shutil.copytree(EARLIER, folder / OUT)
    words = [*order["words"], f"--out={order['out'] or folder / OUT}", "--json"]
    os.dup2(os.open(folder / REPLY, os.O_WRONLY | os.O_CREAT, 0o666), sys.stdout.fileno())
    # In place of this process, so that Ray's signal to stop reaches the command and waits for it.
    os.execv(sys.executable, [sys.executable, "-m", "popray", *words])


if __name__ == "__main__":
    main()
