"""`popray experiment` as a job. Finished runs are not uploaded: the cluster only gets their labels."""

import argparse
from pathlib import Path
from typing import Any

from popray.cli.commands.experiment import design_of, name_of, status_of, summary_lines
from popray.cli.streams import print_stderr
from popray.common import formatting
from popray.errors import InputError
from popray.experiments.folder import ExperimentFolder, run_path
from popray.experiments.results import Experiment
from popray.experiments.run_index import RunIndex
from popray.experiments.submitted_design import design_to_json
from popray.io.folders.output import check_writable
from popray.io.folders.uris import Location, Uri
from popray.solving.folder import RUNS
from popray.submitting.experiment_download import fetch_experiment
from popray.submitting.job_output import FetchResult, JobOutput
from popray.submitting.uploads import JobUploads, PackedCommand

__all__ = ["RESULT_NOUN", "fetch", "pack", "status_of", "summary_lines"]

RESULT_NOUN = "tables"
_MAX_NAMED = 3  # instances named in a job's label, which must fit in an environment variable


def pack(arguments: argparse.Namespace, uploads: JobUploads) -> PackedCommand:
    from popray.experiments.inputs import load_inputs  # slow to import, and `popray job` does not need it

    design = design_of(arguments)
    if not isinstance(arguments.out, Uri):
        check_writable(arguments.out or RUNS)
    manifest = load_inputs(design, read_uris=False).manifest
    labels = (
        _local_run_labels(arguments.out, manifest, arguments.force) if isinstance(arguments.out, Path) else []
    )
    design_file = uploads.add_text(
        "design.json",
        design_to_json(design, uploads.add_instance, uploads.add_start_plan, uploads.add_recipe, labels),
    )
    flags = {"sent": True, "workers": arguments.workers, "format": arguments.format, "force": arguments.force}
    named, more = map(str, arguments.instances[:_MAX_NAMED]), len(arguments.instances) - _MAX_NAMED
    shown = ", ".join(named) + f" and {more:,} more" * (more > 0)
    return PackedCommand([design_file], flags, shown, name_of(arguments), arguments.force)


def fetch_runs(output: JobOutput, out: Location, force: bool) -> Experiment | None:
    return fetch_experiment(
        output, out, force, lambda runs: print_stderr(f"Fetching {formatting.counted(runs, 'run')}.")
    )


def fetch(output: JobOutput, out: Location, force: bool) -> FetchResult:
    if (found := fetch_runs(output, out, force)) is None:
        return FetchResult()
    summary = found.summary()
    saved = f"{summary['done']:,} of {formatting.counted(summary['runs'], 'run')}"
    return FetchResult(summary, f"{out} has {saved}, and the same command makes only the others.")


def _local_run_labels(out: Path, manifest: dict[str, Any], force: bool) -> list[dict[str, Any]]:
    """The labels of the runs in `out`, outdated ones included.

    The cluster decides which are outdated, because only it has read the inputs at URIs.
    """
    folder = ExperimentFolder(out)
    if folder.manifest() is None:
        return []
    with folder.locked():
        index = RunIndex(folder, manifest)
        if index.outdated and not force:
            raise InputError(index.outdated_message())
        summaries = (folder.summary(run_path(run)) for run in [*index.finished, *index.outdated])
        return [summary["experiment"] for summary in summaries if summary is not None]
