"""popray submit"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags
from popray.cli.argument_parser import RaisingParser, add_commands
from popray.cli.cluster import SUBMITTABLE
from popray.cli.command import Context, Reply, Status, report_error
from popray.cli.streams import print_stderr
from popray.errors import InputError, PoprayError

if TYPE_CHECKING:
    from popray.submitting.job import JobState, LogFollower, SubmittedJob

SUMMARY = "run a command on a Ray cluster, and download its results"
DESCRIPTION = """\
Sends a command, its files and popray itself to a Ray cluster, shows its progress
and downloads the results into its --out. No shared file system is needed. A URI
is read or written by the cluster, with the cluster's credentials.

The command is `solve`, `pmedian`, `cvrp`, `optimise`, `experiment` or `tradeoff`.
A problem's module is sent too, with the modules of yours that it imports. Ctrl-C
stops the job and fetches its best plan, or the runs that have ended. The token
comes from RAY_AUTH_TOKEN, RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token."""
EXAMPLES = """\
examples:
  popray submit --address http://head:8265 -- solve demo --out plan
  popray submit --address http://head:8265 --detach -- solve demo --time-limit 3600
  popray submit --address http://head:8265 -- solve s3://b/day --out s3://b/plan --resume
  popray submit --address http://head:8265 -- experiment mon tue --seeds 1-100 --out many
  popray submit --address http://head:8265 --install -- optimise tours:Tour cities.txt"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    flags.add_dashboard_address(add)
    add("--detach", bool, "print the job's id and return at once; see `popray job`")
    add("--python PATH", str, "the Python that runs Ray on the cluster (default: python)", default="python")
    add("--install", bool, "have the nodes pip-install what popray and a problem import")
    add("--requirements FILE", flags.path, "as --install, with the problem's libraries from this file")
    parser.add_argument(
        "command", metavar="-- COMMAND ...", nargs=argparse.REMAINDER, help="the command, with its flags"
    )


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.cluster.job_command import job_spec_for
        from popray.cli.cluster.job_results import fetch_results, job_command_line
        from popray.submitting.head import HeadClient, HeadUnavailable
        from popray.submitting.job import LogFollower
        from popray.submitting.requirements import requirements_for
        from popray.submitting.submission import start, upload

    name, command_arguments = _parse(arguments.command)
    head = HeadClient(arguments.address)
    try:
        spec, force = job_spec_for(name, command_arguments)
        wanted = arguments.install or arguments.requirements
        install = requirements_for(spec.libraries, arguments.requirements) if wanted else []
        job = upload(head, spec)
    except KeyboardInterrupt:
        return report_error(Status.INTERRUPTED, "interrupted; no job was started")

    fetch = job_command_line("fetch", job, *["--force"] * force)
    follower = LogFollower(job, print_stderr)
    try:
        try:
            with context.interrupts.deferred():  # so that there is certainly a job to stop
                start(job, spec, python=arguments.python, install=install)
            print_stderr(f"Submitted job {job.id} to {head.address}.")
            if arguments.detach:
                print_stderr(f"To get its results: {fetch}")
                return Reply({"id": job.id, "address": head.address}, [job.id])
            state = follower.until_ended()
        except KeyboardInterrupt:
            state = _stop(job, follower)
        reply = fetch_results(job, state, command_arguments.out, force)
    except KeyboardInterrupt:
        return report_error(
            Status.INTERRUPTED, f"interrupted; what the job has saved stays on the cluster: {fetch}"
        )
    except HeadUnavailable as error:
        raise PoprayError(f"{error}\nThe job may still be running. To get its results: {fetch}") from None
    except PoprayError as error:
        if context.interrupts.received:
            return report_error(Status.INTERRUPTED, str(error))
        raise
    interrupted = state.stopped or context.interrupts.received
    return Reply(reply.data, reply.lines, Status.INTERRUPTED if interrupted else reply.status)


def _parse(argv: list[str]) -> tuple[str, argparse.Namespace]:
    argv = argv[argv[:1] == ["--"] :]
    if not argv or argv[0] not in SUBMITTABLE:
        raise InputError(
            f"give the command to submit after `--`: {' or '.join(SUBMITTABLE)} (see `popray submit --help`)"
        )
    parser = RaisingParser(prog="popray")
    add_commands(parser, SUBMITTABLE)
    return argv[0], parser.parse_args(argv)


def _stop(job: "SubmittedJob", follower: "LogFollower") -> "JobState":
    print_stderr(
        f"Stopping job {job.id} to fetch what it has. After ten seconds, another Ctrl-C stops the waiting."
    )
    job.stop()
    return follower.until_ended()
