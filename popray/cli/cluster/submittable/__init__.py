"""The commands that `popray submit` can send. Each has a module that packs it and fetches its results."""

import argparse
from collections.abc import Mapping
from typing import Any, Protocol

from popray.cli.cluster.submittable import experiment, single_run, tradeoff
from popray.cli.command import Status
from popray.io.folders.uris import Location
from popray.submitting.job_output import FetchResult, JobOutput
from popray.submitting.uploads import JobUploads, PackedCommand


class Submittable(Protocol):
    @property
    def RESULT_NOUN(self) -> str:
        """Completes the message "the job has no ... yet"."""

    def pack(self, arguments: argparse.Namespace, uploads: JobUploads) -> PackedCommand:
        """Add the command's files to `uploads`, and raise for any error that can be detected locally.

        URIs are not checked, because only the cluster may have the credentials for them.
        """

    def fetch(self, output: JobOutput, out: Location, force: bool) -> FetchResult:
        """Download all that the job has saved so far."""

    def summary_lines(self, summary: Mapping[str, Any]) -> list[str]: ...

    def status_of(self, summary: Mapping[str, Any]) -> Status: ...


SUBMITTABLE: dict[str, Submittable] = {
    "solve": single_run.SOLVE,
    "pmedian": single_run.PMEDIAN,
    "cvrp": single_run.OPTIMISE,
    "optimise": single_run.OPTIMISE,
    "experiment": experiment,
    "tradeoff": tradeoff,
}
