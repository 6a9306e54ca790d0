"""Downloads a job's runs into a local experiment folder, and rebuilds the tables there."""

import json
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath

from popray.experiments.folder import (
    MANIFEST,
    ExperimentFolder,
    error_path,
    instance_path,
    is_cdn,
    is_complete_run,
    run_path,
    start_path,
)
from popray.experiments.results import Experiment, write_results
from popray.experiments.run_index import RunIndex, locked_index
from popray.io.folders.uris import Location
from popray.io.instance.generated import GENERATED
from popray.io.instance.settings_file import require_known_format
from popray.solving.folder import RUN, SOLUTION
from popray.submitting import entry
from popray.submitting.job_output import JobOutput
from popray.submitting.run_download import download_run

# The other files are rebuilt from these.
_PATTERNS = ("instances/*/*", "starts/*", "runs/*/*/*.txt", "runs/*/*/*/*")

Listing = dict[PurePosixPath, set[str]]  # the file names in each folder


def fetch_experiment(
    output: JobOutput, out: Location, force: bool, announce: Callable[[int], object]
) -> Experiment | None:
    """The job may still be running. Returns None, and writes nothing, if it has no output folder yet."""
    if not output.files(MANIFEST):
        return None
    manifest, listing, folder = json.loads(output.read(MANIFEST)), _list_files(output), ExperimentFolder(out)
    require_known_format(manifest["format"], f"job {output.job.id}: ")
    generated = {}
    for name, instance in manifest["instances"].items():
        if entry.job_folder(output.job.id) in instance["source"]:
            if GENERATED.marker not in listing[path := instance_path(name)]:
                return None
            instance["source"] = str(folder.at(path))
            generated[name] = partial(_download_instance, output, path, listing[path])

    folder.manifest()  # raises if the folder is not an experiment's
    with locked_index(folder, manifest, force) as index:
        folder.initialise(manifest, index.outdated, generated)
        _download_runs(output, listing, index, announce)
        for path in map(start_path, manifest["instances"]):
            if path.name in listing[path.parent]:
                with folder.writing(path) as file:
                    output.download(str(path), file)
        return write_results(index)


def _list_files(output: JobOutput) -> Listing:
    listing: Listing = defaultdict(set)
    for pattern in _PATTERNS:
        for path in map(PurePosixPath, output.files(pattern)):
            listing[path.parent].add(path.name)
    return listing


def _download_instance(output: JobOutput, path: PurePosixPath, names: set[str], place: Location) -> None:
    with GENERATED.writing(place, force=True) as staging:
        for name in names & GENERATED.files:
            output.download(str(path / name), staging / name)


def _download_runs(
    output: JobOutput, listing: Listing, index: RunIndex, announce: Callable[[int], object]
) -> None:
    folder, missing = index.folder, [run for run in index.runs if run not in index.finished]
    complete = {run for run in missing if is_complete_run(listing[run_path(run)])}
    if complete:
        announce(len(complete))
    index.errors.clear()  # the job tries those runs again
    for run in missing:
        path, error = run_path(run), error_path(run)
        if run in complete:
            folder.delete_run(run)
            source = index.manifest["instances"][run.instance]["source"]
            kind = RUN if is_cdn(index.manifest["instances"][run.instance]) else SOLUTION
            names, place = listing[path] & kind.files, folder.at(path)
            index.add_finished(run, download_run(output, f"{path}/", names, place, True, source, kind))
        elif error.name in listing[error.parent]:
            text = output.job.head.redact(output.read(str(error)).decode(errors="replace")).strip()
            folder.save_error(run, text)
            index.errors[run] = text
