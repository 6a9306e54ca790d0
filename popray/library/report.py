"""`popray.report`"""

import os
from pathlib import Path
from typing import Any, Protocol
from zipfile import BadZipFile

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arguments import require_choice
from popray.errors import InputError
from popray.experiments.folder import MANIFEST
from popray.experiments.results import Experiment
from popray.io.folders.atomic import write_atomically
from popray.io.folders.output import check_writable
from popray.io.folders.remote import contains, local_copy
from popray.io.folders.report_files import REPORT, require_replaceable
from popray.io.folders.uris import Location, PathLike, Uri, parse_location
from popray.io.input_errors import as_input_error
from popray.io.instance.settings_file import SETTINGS_FILE
from popray.io.plans import read_summary
from popray.replaying.folder import REPLAY, Replay, read_replay
from popray.solving.any_problem import Optimised
from popray.solving.cdn.result import Routed
from popray.solving.folder import SOLUTION_PICTURE, read_trace
from popray.solving.recipe import checked_best_known

FIGURE_FORMATS = ("svg", "pdf", "png")


class _Page(Protocol):
    drawings: dict[str, Any]

    def html(self) -> str: ...


def report(
    source: Routed | Optimised | Experiment | Replay | PathLike,
    out: str | os.PathLike[str] | None = None,
    *,
    instance: Instance | PathLike | None = None,
    content: str | None = None,
    best_known: float | None = None,
    figures: str | os.PathLike[str] | None = None,
    format: str = "svg",
) -> list[Path]:
    """Write one HTML page about a run, experiment or replay, and return its path, then those of any figures.

    `out` is by default report.html, in the source's folder if that is local. With `figures`, each figure is
    also saved in that folder, in `format`. Only files that an earlier report wrote are replaced.
    """
    import popray.reporting.figures  # noqa: F401  (raises if matplotlib is missing)

    require_choice("format", format, FIGURE_FORMATS)
    resolved = source if isinstance(source, Routed | Optimised) else _folder_of(source)
    path = _local(out) if out is not None else (resolved if isinstance(resolved, Path) else Path()) / REPORT
    folder = None if figures is None else _local(figures)
    require_replaceable(path)
    for place in filter(None, (path.parent, folder)):
        check_writable(place)

    page = _page_for(resolved, instance, content, checked_best_known(best_known))
    drawings = {folder / f"{name}.{format}": one for name, one in page.drawings.items()} if folder else {}
    for file in drawings:
        require_replaceable(file)
    _write(path, page.html().encode())
    for file, drawing in drawings.items():
        _write(file, drawing.rendered(format))
    return [path, *drawings]


def _folder_of(source: Experiment | Replay | PathLike) -> Location:
    if isinstance(source, Replay):
        return source.folder
    place = source._place if isinstance(source, Experiment) else parse_location(source)
    if isinstance(place, Path) and (not place.is_dir() or (place / SETTINGS_FILE).exists()):
        what = "is an instance" if place.is_dir() else "is a file" if place.exists() else "does not exist"
        raise InputError(f"{place} {what}. Give the --out of `popray solve`, `experiment` or `replay`.")
    return place


def _local(name: str | os.PathLike[str]) -> Path:
    if isinstance(place := parse_location(name), Uri):
        raise InputError(f"A report is written on this machine, and {place} is a URI. Give a local path.")
    return place


def _page_for(
    source: Any, instance: Instance | PathLike | None, content: str | None, best_known: float | None
) -> _Page:
    from popray.reporting.replay_page import ReplayPage
    from popray.reporting.run import Run
    from popray.reporting.run_page import RunPage
    from popray.reporting.search_page import SearchPage
    from popray.reporting.study import Study
    from popray.reporting.study_page import StudyPage

    given = {} if best_known is None else {"best_known": best_known}
    if isinstance(source, Optimised):
        return SearchPage(source.summary() | given, source.trace, source.files.get(SOLUTION_PICTURE))
    if given and not (isinstance(source, Location) and "problem" in read_summary(source)):
        raise InputError("--best-known is for one run of `optimise`, `cvrp` or `pmedian`. Leave it out.")
    if isinstance(source, Path) and (source / REPLAY.marker).exists():
        if instance is not None or content is not None:
            raise InputError(
                f"--instance and --content are for a run, and {source} is a replay. Leave them out."
            )
        return ReplayPage(read_replay(source))
    if isinstance(source, Location):
        with as_input_error(f"cannot read {source}", "Check that you may read it."):
            is_experiment = contains(source, MANIFEST)
        if is_experiment and (instance is not None or content is not None):
            raise InputError(f"--instance and --content are for one run, such as those in {source}/best.")
        if is_experiment:
            return StudyPage(Study(source))
        if "problem" in (summary := read_summary(source)) and (trace := read_trace(source)):
            with local_copy(source, [SOLUTION_PICTURE]) as local:
                png = (local / SOLUTION_PICTURE).read_bytes() if (local / SOLUTION_PICTURE).exists() else None
            return SearchPage(summary | given, trace, png, _places(source) if "medians" in summary else None)
    return RunPage(Run(source, instance), content)


def _places(run: Location) -> dict[str, Any] | None:
    """The coordinates that a p-median run saved, if any."""
    with local_copy(run, ["solution.npz"]) as local:
        if not (file := local / "solution.npz").exists():
            return None
        try:
            with file.open("rb") as stream, np.load(stream) as arrays:
                return {name: arrays[name] for name in ("clients", "medians", "owner", "is_map")}
        except (OSError, EOFError, ValueError, KeyError, BadZipFile):
            raise InputError(f"{run}/solution.npz is damaged. Delete it to go without the picture.") from None


def _write(path: Path, data: bytes) -> None:
    with as_input_error(f"cannot write {path}", "Choose another place."):
        path.parent.mkdir(parents=True, exist_ok=True)
        with write_atomically(path) as temporary:
            temporary.write_bytes(data)
