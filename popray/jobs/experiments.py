"""Adding the runs that a job has made to an experiment's folder here, and making its tables anew."""

import json
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath

from popray.errors import InputError
from popray.experiments.folder import (
    MANIFEST,
    Folder,
    error_path,
    instance_path,
    is_whole_run,
    path_of,
    start_path,
)
from popray.experiments.ledger import Ledger
from popray.experiments.results import Experiment, write_results
from popray.io.folders.uris import Place
from popray.io.instance.generated import GENERATED
from popray.io.instance.settings_file import require_known_format
from popray.jobs import entry
from popray.jobs.results import copy_run
from popray.jobs.shelf import Shelf
from popray.run.folder import RUN

_PATTERNS = ("instances/*/*", "starts/*", "runs/*/*/*.txt", "runs/*/*/*/*")  # the rest is made from these

Listing = dict[PurePosixPath, set[str]]  # the names in each folder


def fetch_experiment(
    shelf: Shelf, out: Place, force: bool, announce: Callable[[int], object]
) -> Experiment | None:
    """None, with `out` untouched, if the job has not laid out its folder. The job may still be running."""
    if not shelf.files(MANIFEST):
        return None
    manifest, there, folder = json.loads(shelf.read(MANIFEST)), _listing(shelf), Folder(out)
    require_known_format(manifest["format"], f"job {shelf.job.id}: ")
    generated = {}
    for name, instance in manifest["instances"].items():
        if entry.shelf(shelf.job.id) in instance["source"]:
            if GENERATED.marker not in there[path := instance_path(name)]:
                return None
            instance["source"] = str(folder.at(path))
            generated[name] = partial(_copy_instance, shelf, path, there[path])

    folder.manifest()  # refuses a folder that is not an experiment's
    with folder.claimed():
        ledger = Ledger(folder, manifest)
        if ledger.outdated and not force:
            raise InputError(ledger.complaint())
        folder.lay_out(manifest, ledger.outdated, generated)
        _copy_runs(shelf, there, ledger, announce)
        for path in map(start_path, manifest["instances"]):
            if path.name in there[path.parent]:
                with folder.writing(path) as file:
                    shelf.download(str(path), file)
        return write_results(ledger)


def _listing(shelf: Shelf) -> Listing:
    there: Listing = defaultdict(set)
    for pattern in _PATTERNS:
        for path in map(PurePosixPath, shelf.files(pattern)):
            there[path.parent].add(path.name)
    return there


def _copy_instance(shelf: Shelf, path: PurePosixPath, names: set[str], place: Place) -> None:
    with GENERATED.writing(place, force=True) as staging:
        for name in names & GENERATED.files:
            shelf.download(str(path / name), staging / name)


def _copy_runs(shelf: Shelf, there: Listing, ledger: Ledger, announce: Callable[[int], object]) -> None:
    folder, lacking = ledger.folder, [run for run in ledger.runs if run not in ledger.finished]
    made = {run for run in lacking if is_whole_run(there[path_of(run)])}
    if made:
        announce(len(made))
    ledger.errors.clear()  # the job tries those runs again
    for run in lacking:
        path, error = path_of(run), error_path(run)
        if run in made:
            folder.forget(run)
            source = ledger.manifest["instances"][run.instance]["source"]
            names = there[path] & RUN.files
            ledger.enter(run, copy_run(shelf, f"{path}/", names, folder.at(path), True, source))
        elif error.name in there[error.parent]:
            text = shelf.job.head.scrub(shelf.read(str(error)).decode(errors="replace")).strip()
            folder.save_error(run, text)
            ledger.errors[run] = text
