"""Translates a command line for this machine into the one that the cluster must run."""

import argparse
from collections.abc import Mapping
from pathlib import Path

from popray.cli import flags
from popray.cli.cluster.submittable import SUBMITTABLE
from popray.errors import InputError
from popray.io.folders.uris import Uri
from popray.solving.settings import Settings
from popray.submitting.submission import JobSpec
from popray.submitting.uploads import JobUploads


def job_spec_for(command: str, arguments: argparse.Namespace) -> tuple[JobSpec, bool]:
    """The job's spec, and whether its results may replace those in its --out."""
    if arguments.address is not None:
        raise InputError(
            f"a submitted {command} runs on the cluster that it is sent to: remove its --address."
        )
    Settings.of(
        flags.given(arguments, vars(arguments).keys() & {*flags.RUN_SETTINGS, *flags.METHOD_SETTINGS})
    )
    uploads = JobUploads()
    packed = SUBMITTABLE[command].pack(arguments, uploads)
    argv = [command, *packed.positionals, "--address=auto", *_as_flags(packed.flags)]
    uri = arguments.out if isinstance(arguments.out, Uri) else None
    labels = {
        "command": command,
        "instance": packed.instance,
        "name": packed.name,
        "out": str(arguments.out.absolute()) if isinstance(arguments.out, Path) else None,
        "uri": None if uri is None else str(uri),
    }
    return JobSpec(argv, uploads.files, uri, labels, *uploads.code), packed.force


def _as_flags(values: Mapping[str, object]) -> list[str]:
    return [
        ("-p" if name == "p" else f"--{name.replace('_', '-')}") + ("" if value is True else f"={value}")
        for name, given in values.items()
        for value in (given if isinstance(given, list) else [given])
        if value is not None and value is not False
    ]
