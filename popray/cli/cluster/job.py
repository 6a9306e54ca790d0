"""popray job"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popray.cli import flags
from popray.cli.command import Context, Reply, Status
from popray.cli.streams import say
from popray.common import formatting
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.jobs.job import Job, State

SUMMARY = "look at, fetch or stop a submitted job"
DESCRIPTION = """\
Acts on a job that `popray submit` started, from any machine with the token.
`popray job ACTION --help` lists the flags of each action."""
EXAMPLES = """\
examples:
  popray job status ID --address http://head:8265
  popray job logs ID --address http://head:8265 --follow
  popray job stop ID --address http://head:8265
  popray job fetch ID --address http://head:8265 --out plan"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def add(name: str, act: object, summary: str) -> argparse.ArgumentParser:
        action = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        action.add_argument("id", metavar="ID", help="as `popray submit` printed it")
        flags.add_head(action)
        action.add_argument("--json", action="store_true", help="print one JSON object on standard output")
        action.set_defaults(act=act)
        return action

    add("status", _status, "say how the job is doing")
    logs = add("logs", _logs, "print what the job has printed")
    logs.add_argument("--follow", action="store_true", help="go on, on standard error, until the job ends")
    fetch = add("fetch", _fetch, "bring back its results, or what it has saved so far")
    fetch.add_argument("--out", metavar="DIR", type=flags.place, help="default: the submitted --out")
    fetch.add_argument("--force", action="store_true", help="replace earlier runs there, never other files")
    add("stop", _stop, "stop the job, and wait while it saves what it has")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        import popray.cli.cluster.job_results  # noqa: F401  (for the actions)
        from popray.jobs.head import Head
        from popray.jobs.job import Job

    job = Job(Head(arguments.address), arguments.id)
    try:
        reply: Reply = arguments.act(job, job.state(), arguments)
    except KeyboardInterrupt:
        message = f"interrupted; job {job.id} is left to itself"
        say(f"error: {message}")
        return Reply({"error": message, "status": Status.INTERRUPTED.value}, status=Status.INTERRUPTED)
    return reply


def _status(job: "Job", state: "State", arguments: argparse.Namespace) -> Reply:
    from popray.cli.cluster.job_results import error_of, reply_of

    reply = reply_of(job, state)
    data: dict[str, Any] = {
        "id": job.id,
        "state": state.name,
        "seconds": state.seconds,
        "instance": state.labels["instance"],
        "out": state.labels["uri"] or state.labels["out"],
        "cost": (reply or {}).get("cost"),
        "error": error_of(job, state, reply) if state.name == "failed" else None,
    }
    rows = [("Job", job.id), ("State", state.name), ("Instance", data["instance"])]
    if state.seconds is not None:
        rows.append(("Time", f"{state.seconds:,.0f} s"))
    if data["cost"] is not None:
        rows.append(("Cost", formatting.amount(data["cost"])))
    if data["out"]:
        rows.append(("Out", data["out"]))
    return Reply(data, [*summary_rows.aligned(rows), *(data["error"] or "").splitlines()])


def _logs(job: "Job", state: "State", arguments: argparse.Namespace) -> Reply:
    from popray.jobs.job import Follower

    if arguments.follow:
        return Reply({"id": job.id, "state": Follower(job, say).until_ended().name})
    log = job.log()
    return Reply({"id": job.id, "state": state.name, "log": log}, log.splitlines())


def _fetch(job: "Job", state: "State", arguments: argparse.Namespace) -> Reply:
    from popray.cli.cluster.job_results import collect

    if state.labels["uri"] and arguments.out:
        say(f"note: this job writes to {state.labels['uri']}, so nothing is put in {arguments.out}")
    submitted = state.labels["out"] and Path(state.labels["out"])
    return collect(job, state, arguments.out or submitted, arguments.force)


def _stop(job: "Job", state: "State", arguments: argparse.Namespace) -> Reply:
    from popray.cli.cluster.job_results import command_for
    from popray.jobs.job import Follower

    if not state.ended:
        job.stop()
        state = Follower(job, lambda line: None).until_ended()
    say(f"To get its results: {command_for('fetch', job)}")
    return _status(job, state, arguments)
