"""Bringing a job's output folder back, with the same care as a local run takes in writing it."""

import json
from typing import Any

from popray.formats.atomic import write_atomically
from popray.formats.checkpoints import CHECKPOINT
from popray.formats.remote import remove, writable
from popray.formats.runs import RUN
from popray.formats.uris import Place
from popray.jobs.job import Job, State


def waiting(job: Job, state: State) -> set[str]:
    """The files worth fetching: a whole run, or else its checkpoint, if it has one."""
    names = job.results(state) & (RUN.files | {CHECKPOINT})
    return names if state.ended and RUN.marker in names else names & {CHECKPOINT}


def fetch_run(job: Job, state: State, names: set[str], out: Place, force: bool) -> dict[str, Any]:
    """Return the summary, which is made to speak of this machine's folders and not of the cluster's."""
    with RUN.writing(out, force) as staging:
        for name in names:
            job.download(state, name, staging / name)
        marker = staging / RUN.marker
        summary: dict[str, Any] = json.loads(marker.read_bytes())
        summary |= {"instance": state.labels["instance"], "folder": str(out), "job": job.id}
        marker.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if CHECKPOINT not in names:
        remove(out, CHECKPOINT)  # the replaced run's
    return summary


def fetch_checkpoint(job: Job, state: State, out: Place, force: bool) -> None:
    RUN.check(out, force)
    with writable(out, ()) as folder:
        folder.mkdir(parents=True, exist_ok=True)
        with write_atomically(folder / CHECKPOINT) as temporary:
            job.download(state, CHECKPOINT, temporary)
