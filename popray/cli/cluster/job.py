"""popray job"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popray.cli import flags
from popray.cli.command import Context, Reply, Status, report_error
from popray.cli.streams import print_stderr
from popray.common import formatting
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.submitting.job import JobState, SubmittedJob

SUMMARY = "inspect, fetch or stop a submitted job"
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

    def add_action(name: str, handler: object, summary: str) -> flags.Add:
        action = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        action.set_defaults(handler=handler)
        add = flags.adder(action)
        add("ID", str, "the job's id, as `popray submit` printed it")
        flags.add_dashboard_address(add)
        return add

    add_action("status", _status, "show the job's state")
    add = add_action("logs", _logs, "print the job's log")
    add("--follow", bool, "stream the log to standard error until the job ends")
    add = add_action("fetch", _fetch, "download its results, or what it has saved so far")
    add("--out DIR", flags.place, "where to put them (default: the submitted --out)")
    add("--force", bool, "replace earlier runs there, never other files")
    add_action("stop", _stop, "stop the job, and wait while it saves what it has")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        import popray.cli.cluster.job_results  # noqa: F401  (for the actions)
        from popray.submitting.head import HeadClient
        from popray.submitting.job import SubmittedJob

    job = SubmittedJob(HeadClient(arguments.address), arguments.id)
    try:
        return arguments.handler(job, job.state(), arguments)
    except KeyboardInterrupt:
        return report_error(Status.INTERRUPTED, f"interrupted; job {job.id} was left as it is")


def _status(job: "SubmittedJob", state: "JobState", arguments: argparse.Namespace) -> Reply:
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


def _logs(job: "SubmittedJob", state: "JobState", arguments: argparse.Namespace) -> Reply:
    from popray.submitting.job import LogFollower

    if arguments.follow:
        return Reply({"id": job.id, "state": LogFollower(job, print_stderr).until_ended().name})
    log = job.log()
    return Reply({"id": job.id, "state": state.name, "log": log}, log.splitlines())


def _fetch(job: "SubmittedJob", state: "JobState", arguments: argparse.Namespace) -> Reply:
    from popray.cli.cluster.job_results import fetch_results

    if state.labels["uri"] and arguments.out:
        print_stderr(f"note: this job writes to {state.labels['uri']}, so nothing is put in {arguments.out}")
    submitted = state.labels["out"] and Path(state.labels["out"])
    return fetch_results(job, state, arguments.out or submitted, arguments.force)


def _stop(job: "SubmittedJob", state: "JobState", arguments: argparse.Namespace) -> Reply:
    from popray.cli.cluster.job_results import job_command_line
    from popray.submitting.job import LogFollower

    if not state.ended:
        job.stop()
        state = LogFollower(job, lambda line: None).until_ended()
    print_stderr(f"To get its results: {job_command_line('fetch', job)}")
    return _status(job, state, arguments)
