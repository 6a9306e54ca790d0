"""What became of a job: its results in a folder here, or its own error."""

import re
import shlex
from typing import Any

from popray.cli.cluster.submittable import SUBMITTABLE, Submittable
from popray.cli.command import Reply, Status
from popray.cli.destination import run_folder
from popray.errors import InputError, PoprayError
from popray.io.folders.uris import Place
from popray.jobs import entry
from popray.jobs.head import Unavailable
from popray.jobs.job import Job, State
from popray.jobs.shelf import Brought, Shelf

_NO_SUCH_COMMAND = 127  # from the shell


def command_for(action: str, job: Job, *flags: str) -> str:
    return shlex.join(["popray", "job", action, job.id, "--address", job.head.address, *flags])


def collect(job: Job, state: State, out: Place | None, force: bool) -> Reply:
    """Fetch all that there is. A job that failed raises its error, after that."""
    command, reply = SUBMITTABLE[state.labels["command"]], reply_of(job, state)
    summary, kept = _bring(command, Shelf(job, state), reply, out, force)
    # An experiment with failed runs exits with 1, and still has its summary to show.
    answered = state.exit_code == Status.FAILED and _is_summary(reply) and summary is not None
    if state.name == "failed" and not (state.stopped or answered):
        kind = InputError if reply and reply.get("status") == Status.BAD_INPUT else PoprayError
        raise kind(f"job {job.id} failed: {error_of(job, state, reply)}\n{kept}".strip())
    if summary is None:
        lack = f"is {state.name}, and has no {command.PRODUCT}{'' if state.ended else ' yet'}"
        if state.name == "succeeded":
            lack = "succeeded, but its results are no longer on the head"
        raise PoprayError(f"job {job.id} {lack}. {kept}".strip())

    summary, status = summary | {"job": job.id}, command.status_of(summary)
    if status == Status.INTERRUPTED and not state.stopped:  # nobody interrupted, yet some of it is not here
        status = Status.FAILED
    return Reply(summary, command.closing(summary if state.ended else summary | {"running": True}), status)


def _bring(
    command: Submittable, shelf: Shelf, reply: dict[str, Any] | None, out: Place | None, force: bool
) -> Brought:
    state = shelf.state
    if uri := state.labels["uri"]:
        return Brought(reply if _is_summary(reply) else None, f"What it has saved, if anything, is at {uri}.")
    if state.name == "failed" and state.exit_code is None and reply is None:
        return Brought()  # Ray's own failure: the command never ran, or its node died
    with run_folder(out, state.labels["name"]) as place:
        way_back = f"The results stay on the cluster: {command_for('fetch', shelf.job, '--out', 'DIR')}"
        try:
            return command.bring(shelf, place, force)
        except InputError as error:
            raise InputError(f"{error}\n{way_back}") from None
        except OSError as error:
            raise PoprayError(f"cannot write to {place}: {error.strerror or error}.\n{way_back}") from None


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
    if reply is not None and reply.get("failures"):
        first = job.head.scrub(reply["failures"][0]["error"])
        return f"{reply['failed']:,} of its runs failed, the first with: {first}"
    if state.exit_code == _NO_SUCH_COMMAND:
        return "the head found no such Python. Name the one that runs Ray there with --python."
    return state.message.strip() or f"Ray gives no reason. See `{command_for('logs', job)}`."


def _is_summary(reply: dict[str, Any] | None) -> bool:
    return reply is not None and "error" not in reply
