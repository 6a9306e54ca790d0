"""`popray experiment` as a job. Finished runs stay here: the cluster is only told which they are."""

import argparse
from pathlib import Path
from typing import Any

from popray.cli.commands.experiment import closing, design_of, name_of, status_of
from popray.cli.streams import say
from popray.common import formatting
from popray.errors import InputError
from popray.experiments.folder import Folder, path_of
from popray.experiments.ledger import Ledger
from popray.experiments.sending import design_text
from popray.io.folders.output import check_writable
from popray.io.folders.uris import Place, Uri
from popray.jobs.cargo import Cargo, Packed
from popray.jobs.experiments import fetch_experiment
from popray.jobs.shelf import Brought, Shelf
from popray.run.folder import RUNS

__all__ = ["PRODUCT", "bring", "closing", "pack", "status_of"]

PRODUCT = "tables"
_MOST_NAMED = 3  # instances in a job's label, which Ray passes on in an environment variable


def pack(typed: argparse.Namespace, cargo: Cargo) -> Packed:
    from popray.experiments.loading import load  # slow to import, and of no use to `popray job`

    design = design_of(typed)
    if not isinstance(typed.out, Uri):
        check_writable(typed.out or RUNS)
    manifest = load(design, uris=False).manifest
    held = _held(typed.out, manifest, typed.force) if isinstance(typed.out, Path) else []
    subject = cargo.text("design.json", design_text(design, cargo.instance, cargo.start, held))
    flags = {"sent": True, "workers": typed.workers, "format": typed.format, "force": typed.force}
    named, more = map(str, typed.instances[:_MOST_NAMED]), len(typed.instances) - _MOST_NAMED
    shown = ", ".join(named) + f" and {more:,} more" * (more > 0)
    return Packed(subject, flags, shown, name_of(typed), typed.force)


def bring(shelf: Shelf, out: Place, force: bool) -> Brought:
    found = fetch_experiment(
        shelf, out, force, lambda runs: say(f"Fetching {formatting.counted(runs, 'run')}.")
    )
    if found is None:
        return Brought()
    summary = found.summary()
    saved = f"{summary['done']:,} of {formatting.counted(summary['runs'], 'run')}"
    return Brought(summary, f"{out} has {saved}, and the same command makes only the others.")


def _held(out: Path, manifest: dict[str, Any], force: bool) -> list[dict[str, Any]]:
    """Outdated runs too: the cluster has the last word, as it alone has read the URIs."""
    folder = Folder(out)
    if folder.manifest() is None:
        return []
    with folder.claimed():
        ledger = Ledger(folder, manifest)
        if ledger.outdated and not force:
            raise InputError(ledger.complaint())
        summaries = (folder.summary(path_of(run)) for run in [*ledger.finished, *ledger.outdated])
        return [summary["experiment"] for summary in summaries if summary is not None]
