"""A job's outcome: its results, downloaded to a local folder, or its error."""

import re
import shlex
from typing import Any, NamedTuple

from popray.cli.cluster import SUBMITTABLE
from popray.cli.command import Reply, Status
from popray.cli.commands.experiment import status_of
from popray.cli.destination import run_folder
from popray.cli.streams import print_stderr
from popray.common.formatting import counted
from popray.errors import InputError, PoprayError
from popray.io.folders.output import FolderKind
from popray.io.folders.remote import writing_file
from popray.io.folders.uris import Location
from popray.library.tradeoff import draw_curve
from popray.reporting.summary_rows import BEST_PLAN_SAVED
from popray.solving.checkpoint.file import CHECKPOINT
from popray.solving.folder import RUN, SOLUTION
from popray.submitting import entry
from popray.submitting.experiment_download import fetch_experiment
from popray.submitting.head import HeadUnavailable
from popray.submitting.job import JobState, SubmittedJob
from popray.submitting.job_output import JobOutput
from popray.submitting.run_download import download_run

# The commands that make one run, with the kind of folder that each writes. The others are experiments.
SINGLE_RUNS = {"solve": RUN, "pmedian": SOLUTION, "cvrp": SOLUTION, "optimise": SOLUTION}
_NO_SUCH_COMMAND = 127  # the shell's exit code


class _Fetched(NamedTuple):
    summary: dict[str, Any] | None = None  # as the command would have printed it locally
    saved_note: str = ""  # says what was saved; appended to an error message


def job_command_line(action: str, job: SubmittedJob, *flags: str) -> str:
    return shlex.join(["popray", "job", action, job.id, "--address", job.head.address, *flags])


def fetch_results(job: SubmittedJob, state: JobState, out: Location | None, force: bool) -> Reply:
    """Download all that the job has saved. If the job failed, raise its error afterwards."""
    command, reply = state.labels["command"], reply_of(job, state)
    summary, saved_note = _download(JobOutput(job, state), reply, out, force)
    # An experiment with failed runs exits with 1, and still has its summary to show.
    has_summary = state.exit_code == Status.FAILED and _is_summary(reply) and summary is not None
    if state.name == "failed" and not (state.stopped or has_summary):
        error_type = InputError if reply and reply.get("status") == Status.BAD_INPUT else PoprayError
        raise error_type(f"job {job.id} failed: {error_of(job, state, reply)}\n{saved_note}".strip())
    if summary is None:
        noun = {"experiment": "tables", "tradeoff": "points"}.get(command, "plan")
        problem = f"is {state.name}, and has no {noun}{'' if state.ended else ' yet'}"
        if state.name == "succeeded":
            problem = "succeeded, but its results are no longer on the head"
        raise PoprayError(f"job {job.id} {problem}. {saved_note}".strip())

    summary = summary | {"job": job.id}
    status = Status.DONE if command in SINGLE_RUNS else status_of(summary)
    if status == Status.INTERRUPTED and not state.stopped:  # runs are missing, but not because of a stop
        status = Status.FAILED
    return Reply(summary, SUBMITTABLE[command].summary_lines(summary | {"running": not state.ended}), status)


def _download(output: JobOutput, reply: dict[str, Any] | None, out: Location | None, force: bool) -> _Fetched:
    state = output.state
    if uri := state.labels["uri"]:
        return _Fetched(
            reply if _is_summary(reply) else None, f"What it has saved, if anything, is at {uri}."
        )
    if state.name == "failed" and state.exit_code is None and reply is None:
        return _Fetched()  # Ray's own failure: the command never ran, or its node died
    with run_folder(out, state.labels["name"]) as place:
        remedy = f"The results stay on the cluster: {job_command_line('fetch', output.job, '--out', 'DIR')}"
        try:
            if kind := SINGLE_RUNS.get(state.labels["command"]):
                return _fetch_run(output, place, force, kind)
            return _fetch_experiment(output, place, force)
        except InputError as error:
            raise InputError(f"{error}\n{remedy}") from None
        except OSError as error:
            raise PoprayError(f"cannot write to {place}: {error.strerror or error}.\n{remedy}") from None


def _fetch_run(output: JobOutput, out: Location, force: bool, kind: FolderKind) -> _Fetched:
    if output.state.exit_code == Status.BAD_INPUT:  # its output holds at most the uploaded checkpoint
        return _Fetched()
    names, source = output.files("*") & (kind.files | {CHECKPOINT}), output.state.labels["instance"]
    if output.state.ended and kind.marker in names:
        summary = download_run(output, "", names, out, force, source, kind)
        return _Fetched(summary, f"{BEST_PLAN_SAVED} {out}.")
    if CHECKPOINT not in names:
        return _Fetched()
    kind.check(out, force)
    with writing_file(out, CHECKPOINT) as file:
        output.download(CHECKPOINT, file)
    return _Fetched(None, f"Its checkpoint is saved in {out}, and --resume continues from it.")


def _fetch_experiment(output: JobOutput, out: Location, force: bool) -> _Fetched:
    found = fetch_experiment(
        output, out, force, lambda runs: print_stderr(f"Fetching {counted(runs, 'run')}.")
    )
    if found is None:
        return _Fetched()
    if output.state.labels["command"] == "tradeoff":
        values = sorted({float(name.removeprefix("ms-")) for name in found.best})
        return _Fetched(draw_curve(found, out, values).summary(), f"{out} has the points that were found.")
    summary = found.summary()
    saved = f"{summary['done']:,} of {counted(summary['runs'], 'run')}"
    return _Fetched(summary, f"{out} has {saved}, and the same command makes only the others.")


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
