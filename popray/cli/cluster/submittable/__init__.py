"""The commands that `popray submit` can send, each with what is its own in sending and fetching."""

import argparse
from collections.abc import Mapping
from typing import Any, Protocol

from popray.cli.cluster.submittable import experiment, solve
from popray.cli.command import Status
from popray.io.folders.uris import Place
from popray.jobs.cargo import Cargo, Packed
from popray.jobs.shelf import Brought, Shelf


class Submittable(Protocol):
    PRODUCT: str  # what a job lacks until it has a summary

    def pack(self, typed: argparse.Namespace, cargo: Cargo) -> Packed:
        """Refuses here and now what can be known here to fail. A URI is left to the cluster, which
        alone may have the credentials for it.
        """

    def bring(self, shelf: Shelf, out: Place, force: bool) -> Brought:
        """Fetch all that the job has saved so far."""

    def closing(self, summary: Mapping[str, Any]) -> list[str]: ...

    def status_of(self, summary: Mapping[str, Any]) -> Status: ...


SUBMITTABLE: dict[str, Submittable] = {"solve": solve, "experiment": experiment}
