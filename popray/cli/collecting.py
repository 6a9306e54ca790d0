"""What became of a job: its results in a folder here, or its own error."""

import re
import shlex
from typing import Any

from popray.cli.command import Reply, Status
from popray.cli.commands.submit import SUBMITTABLE
from popray.errors import InputError, PoprayError
from popray.formats.runs import RUN, new_run_folder
from popray.formats.uris import Place
from popray.jobs import entry, results
from popray.jobs.head import Unavailable
from popray.jobs.job import Job, State

_NO_SUCH_COMMAND = 127  # from the shell


def command_for(action: str, job: Job, *flags: str) -> str:
    return shlex.join(["popray", "job", action, job.id, "--address", job.head.address, *flags])


def collect(job: Job, state: State, out: Place | None, force: bool) -> Reply:
    """Fetch all that there is. A job that failed raises its error, after that."""
    reply = reply_of(job, state)
    summary, kept = None, ""
    if state.labels["uri"]:
        summary = None if reply is None or "error" in reply else reply | {"job": job.id}
        kept = f"Its results and checkpoint, if any, are at {state.labels['uri']}."
    elif not _refused(reply) and (names := results.waiting(job, state) if _is_there(state, reply) else None):
        out = out or new_run_folder(state.labels["name"])
        if RUN.marker in names:
            summary = results.fetch_run(job, state, names, out, force)
            kept = f"The best plan so far is saved in {out}."
        else:
            results.fetch_checkpoint(job, state, out, force)
            kept = f"Its checkpoint is saved in {out}, and --resume goes on from there."

    if state.name == "failed" and state.exit_code != Status.INTERRUPTED:
        kind = InputError if _refused(reply) else PoprayError
        raise kind(f"job {job.id} failed: {error_of(job, state, reply)}\n{kept}".strip())
    if summary is not None:
        return Reply(summary, SUBMITTABLE[state.labels["command"]].closing(summary))
    message = f"job {job.id} is {state.name}, and has no plan{'' if state.ended else ' yet'}. {kept}".strip()
    if state.name == "succeeded":
        message = f"job {job.id} succeeded, but its results are no longer on the head. {kept}".strip()
    raise PoprayError(message)


def reply_of(job: Job, state: State) -> dict[str, Any] | None:
    try:
        return job.reply(state) if state.ended else None
    except Unavailable:
        if state.name == "failed" and state.exit_code is None:  # its node is gone, and Ray says so
            return None
        raise


def error_of(job: Job, state: State, reply: dict[str, Any] | None) -> str:
    if reply is not None and "error" in reply:
        # What it says of its own output folder is of no use on this machine.
        lines = reply["error"].splitlines()
        text = "\n".join(line for line in lines if not line.startswith("The best plan so far is saved"))
        return re.sub(rf"\S*/{entry.shelf(job.id)}/{entry.OUT}", "--out", text)
    if state.exit_code == _NO_SUCH_COMMAND:
        return "the head found no such Python. Name the one that runs Ray there with --python."
    return state.message.strip() or f"Ray gives no reason. See `{command_for('logs', job)}`."


def _refused(reply: dict[str, Any] | None) -> bool:
    return reply is not None and reply.get("status") == Status.BAD_INPUT


def _is_there(state: State, reply: dict[str, Any] | None) -> bool:
    """A failure with no exit code and no reply is Ray's own: the command never ran, or its node died."""
    return not (state.name == "failed" and state.exit_code is None and reply is None)
