"""popray submit"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags
from popray.cli.argument_parser import RaisingParser, add_commands
from popray.cli.command import Context, Reply, Status
from popray.cli.commands import experiment, solve
from popray.cli.streams import say
from popray.errors import InputError, PoprayError

if TYPE_CHECKING:
    from popray.jobs.job import Follower, Job, State

SUMMARY = "run a command on a Ray cluster, and bring its results back"
DESCRIPTION = """\
Sends a command, its files and popray itself to a Ray cluster, shows its progress
and brings the results into its --out. No shared file system is needed. A URI is
read or written by the cluster, with the cluster's credentials.

The command is `solve` or `experiment`. Ctrl-C stops the job and fetches its best
plan, or the runs that have ended. The token comes from RAY_AUTH_TOKEN,
RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token."""
EXAMPLES = """\
examples:
  popray submit --address http://head:8265 -- solve demo --out plan
  popray submit --address http://head:8265 --detach -- solve demo --time-limit 3600
  popray submit --address http://head:8265 -- solve s3://b/day --out s3://b/plan --resume
  popray submit --address http://head:8265 -- experiment mon tue --seeds 1-100 --out many"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_head(parser)
    add = parser.add_argument
    add("--detach", action="store_true", help="print the job's id and leave; see `popray job`")
    add("--python", metavar="PATH", default="python", help="the Python that runs Ray on the cluster")
    add("--install", action="store_true", help="have the nodes install popray's dependencies with pip")
    add("command", metavar="-- COMMAND ...", nargs=argparse.REMAINDER, help="solve or experiment, with flags")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.cluster.job_command import order_for
        from popray.cli.cluster.job_results import collect, command_for
        from popray.jobs.head import Head, Unavailable
        from popray.jobs.job import Follower
        from popray.jobs.submission import start, upload

    name, typed = _parse(arguments.command)
    head = Head(arguments.address)
    try:
        order, force = order_for(name, typed)
        job = upload(head, order)
    except KeyboardInterrupt:
        return _interrupted("interrupted; no job was started")

    fetch = command_for("fetch", job, *["--force"] * force)
    follower = Follower(job, say)
    try:
        try:
            with context.interrupts.deferred():  # so that there is certainly a job to stop
                start(job, order, python=arguments.python, install=arguments.install)
            say(f"Submitted job {job.id} to {head.address}.")
            if arguments.detach:
                say(f"To get its results: {fetch}")
                return Reply({"id": job.id, "address": head.address}, [job.id])
            state = follower.until_ended()
        except KeyboardInterrupt:
            state = _stop(job, follower)
        reply = collect(job, state, typed.out, force)
    except KeyboardInterrupt:
        return _interrupted(f"interrupted; what the job has saved stays on the cluster: {fetch}")
    except Unavailable as error:
        raise PoprayError(f"{error}\nThe job may have gone on. To get its results: {fetch}") from None
    except PoprayError as error:
        if context.interrupts.pressed:
            return _interrupted(str(error))
        raise
    cut_short = state.stopped or context.interrupts.pressed
    return Reply(reply.data, reply.lines, Status.INTERRUPTED if cut_short else reply.status)


def _parse(words: list[str]) -> tuple[str, argparse.Namespace]:
    from popray.cli.cluster.submittable import SUBMITTABLE

    words = words[words[:1] == ["--"] :]
    if not words or words[0] not in SUBMITTABLE:
        raise InputError(
            f"give the command to submit after `--`: {' or '.join(SUBMITTABLE)} (see `popray submit --help`)"
        )
    parser = RaisingParser(prog="popray")
    add_commands(parser, {"solve": solve, "experiment": experiment})
    return words[0], parser.parse_args(words)


def _stop(job: "Job", follower: "Follower") -> "State":
    say(f"Stopping job {job.id} to fetch what it has. After ten seconds, another Ctrl-C stops the waiting.")
    job.stop()
    return follower.until_ended()


def _interrupted(message: str) -> Reply:
    say(f"error: {message}")
    return Reply({"error": message, "status": Status.INTERRUPTED.value}, status=Status.INTERRUPTED)
