"""A job's outcome: its results, downloaded to a local folder, or its error."""

import re
import shlex
from typing import Any

from popray.cli.cluster.submittable import SUBMITTABLE, Submittable
from popray.cli.command import Reply, Status
from popray.cli.destination import run_folder
from popray.errors import InputError, PoprayError
from popray.io.folders.uris import Location
from popray.reporting.summary_rows import BEST_PLAN_SAVED
from popray.submitting import entry
from popray.submitting.head import HeadUnavailable
from popray.submitting.job import JobState, SubmittedJob
from popray.submitting.job_output import FetchResult, JobOutput

_NO_SUCH_COMMAND = 127  # the shell's exit code


def job_command_line(action: str, job: SubmittedJob, *flags: str) -> str:
    return shlex.join(["popray", "job", action, job.id, "--address", job.head.address, *flags])


def fetch_results(job: SubmittedJob, state: JobState, out: Location | None, force: bool) -> Reply:
    """Download all that the job has saved. If the job failed, raise its error afterwards."""
    command, reply = SUBMITTABLE[state.labels["command"]], reply_of(job, state)
    summary, saved_note = _download(command, JobOutput(job, state), reply, out, force)
    # An experiment with failed runs exits with 1, and still has its summary to show.
    has_summary = state.exit_code == Status.FAILED and _is_summary(reply) and summary is not None
    if state.name == "failed" and not (state.stopped or has_summary):
        error_type = InputError if reply and reply.get("status") == Status.BAD_INPUT else PoprayError
        raise error_type(f"job {job.id} failed: {error_of(job, state, reply)}\n{saved_note}".strip())
    if summary is None:
        problem = f"is {state.name}, and has no {command.RESULT_NOUN}{'' if state.ended else ' yet'}"
        if state.name == "succeeded":
            problem = "succeeded, but its results are no longer on the head"
        raise PoprayError(f"job {job.id} {problem}. {saved_note}".strip())

    summary, status = summary | {"job": job.id}, command.status_of(summary)
    # Runs are missing, but not because of a stop.
    if status == Status.INTERRUPTED and not state.stopped:
        status = Status.FAILED
    return Reply(
        summary, command.summary_lines(summary if state.ended else summary | {"running": True}), status
    )


def _download(
    command: Submittable, output: JobOutput, reply: dict[str, Any] | None, out: Location | None, force: bool
) -> FetchResult:
    state = output.state
    if uri := state.labels["uri"]:
        return FetchResult(
            reply if _is_summary(reply) else None, f"What it has saved, if anything, is at {uri}."
        )
    if state.name == "failed" and state.exit_code is None and reply is None:
        return FetchResult()  # Ray's own failure: the command never ran, or its node died
    with run_folder(out, state.labels["name"]) as place:
        remedy = f"The results stay on the cluster: {job_command_line('fetch', output.job, '--out', 'DIR')}"
        try:
            return command.fetch(output, place, force)
        except InputError as error:
            raise InputError(f"{error}\n{remedy}") from None
        except OSError as error:
            raise PoprayError(f"cannot write to {place}: {error.strerror or error}.\n{remedy}") from None


def reply_of(job: SubmittedJob, state: JobState) -> dict[str, Any] | None:
    try:
        return job.reply(state) if state.ended else None
    except HeadUnavailable:
        if state.name == "failed" and state.exit_code is None:  # its node is gone, and Ray says so
            return None
        raise


def error_of(job: SubmittedJob, state: JobState, reply: dict[str, Any] | None) -> str:
    if reply is not None and "error" in reply:
        # Paths in the job's output folder on the cluster are of no use on this machine.
        lines = reply["error"].splitlines()
        text = "\n".join(line for line in lines if not line.startswith(BEST_PLAN_SAVED))
        return re.sub(rf"\S*/{entry.job_folder(job.id)}/{entry.OUTPUT_FOLDER}", "--out", text)
    if reply is not None and reply.get("failures"):
        first = job.head.redact(reply["failures"][0]["error"])
        return f"{reply['failed']:,} of its runs failed, the first with: {first}"
    if state.exit_code == _NO_SUCH_COMMAND:
        return "the head found no such Python. Name the one that runs Ray there with --python."
    return state.message.strip() or f"Ray gives no reason. See `{job_command_line('logs', job)}`."


def _is_summary(reply: dict[str, Any] | None) -> bool:
    return reply is not None and "error" not in reply
