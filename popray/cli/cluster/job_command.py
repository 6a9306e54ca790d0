"""Translates a command line for this machine into the one that the cluster must run, with its files.

Local files are checked before anything is sent. URIs are not: only the cluster may have their credentials.
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from popray.cli import flags
from popray.cli.cluster.job_results import SINGLE_RUNS
from popray.cli.commands import experiment, optimise
from popray.cli.destination import Destination, run_name
from popray.errors import InputError
from popray.experiments.folder import ExperimentFolder, run_path
from popray.experiments.run_index import locked_index
from popray.experiments.submitted_design import design_to_json
from popray.io.folders.output import check_writable
from popray.io.folders.uris import Uri, parse_location
from popray.io.instance.files import read_instance
from popray.solving.checkpoint.file import CHECKPOINT
from popray.solving.folder import RUNS
from popray.submitting.entry import INITIAL_OUTPUT
from popray.submitting.submission import JobSpec
from popray.submitting.uploads import JobUploads

_MAX_NAMED = 3  # instances named in a job's label, which must fit in an environment variable


class _Packed(NamedTuple):
    positionals: Sequence[str]
    flags: Mapping[str, object]  # all but --address and --out, by their argparse names
    instance: str  # the instance as `popray job status` shows it
    name: str  # the prefix of a new folder under runs/


def job_spec_for(command: str, arguments: argparse.Namespace) -> tuple[JobSpec, bool]:
    """The job's spec, and whether its results may replace those in its --out."""
    if arguments.address is not None:
        raise InputError(
            f"a submitted {command} runs on the cluster that it is sent to: remove its --address."
        )
    flags.settings(arguments)  # so that a bad one is refused before anything is sent
    uri = arguments.out if isinstance(arguments.out, Uri) else None
    if command in SINGLE_RUNS and uri is None:
        Destination(arguments, SINGLE_RUNS[command], "job")  # raises if the results could not be saved there
    uploads = JobUploads()
    packed = _PACKERS[command](arguments, uploads)
    if resumes := command in SINGLE_RUNS and arguments.resume:
        uploads.add_folder(arguments.out, INITIAL_OUTPUT, [CHECKPOINT])
    argv = [command, *packed.positionals, "--address=auto", *_as_flags(packed.flags)]
    labels = {
        "command": command,
        "instance": packed.instance,
        "name": packed.name,
        "out": str(arguments.out.absolute()) if isinstance(arguments.out, Path) else None,
        "uri": None if uri is None else str(uri),
    }
    return JobSpec(argv, uploads.files, uri, labels, *uploads.code), arguments.force or resumes


def _as_flags(values: Mapping[str, object]) -> list[str]:
    return [
        ("-p" if name == "p" else f"--{name.replace('_', '-')}") + ("" if value is True else f"={value}")
        for name, given in values.items()
        for value in (given if isinstance(given, list) else [given])
        if value is not None and value is not False
    ]


def _pack_instance(arguments: argparse.Namespace, uploads: JobUploads) -> _Packed:
    if not isinstance(place := arguments.instance, Uri):
        read_instance(place)
    given = flags.given(arguments, "instance", "out")
    if arguments.start not in (None, "hnh"):
        given["start"] = uploads.add_start_plan(parse_location(arguments.start))
    return _Packed([uploads.add_instance(place)], given, str(place), run_name(place))


def _pack_points(arguments: argparse.Namespace, uploads: JobUploads) -> _Packed:
    from popray.io.pmedian.inputs import read_inputs

    read_inputs(file := arguments.file, arguments.weight, arguments.candidates, arguments.distances)
    given = flags.given(arguments, "file", "out")
    for name in given.keys() & {"candidates", "distances"}:
        given[name] = uploads.add_file(given[name], name)
    return _Packed([uploads.add_file(file, "points")], given, str(file), file.stem)


def _pack_recipe(arguments: argparse.Namespace, uploads: JobUploads) -> _Packed:
    """The problem is not made here, since only the cluster may have its solver."""
    recipe = optimise.recipe_of(arguments)
    flags.parameters(arguments)  # so that a bad one is refused before anything is sent
    words = [recipe.name if "problem" in arguments else None, uploads.add_recipe(recipe)]
    given = flags.given(arguments, "problem", "file", "format", "out")
    return _Packed(
        list(filter(None, words)), given, str(recipe.file or recipe.name), optimise.name_of(recipe)
    )


def _pack_experiment(arguments: argparse.Namespace, uploads: JobUploads) -> _Packed:
    """Finished runs are not uploaded: the cluster only gets their labels."""
    from popray.experiments.inputs import load_inputs  # slow to import

    design, out = experiment.design_of(arguments), arguments.out
    if not isinstance(out, Uri):
        check_writable(out or RUNS)
    manifest = load_inputs(design, read_uris=False).manifest
    labels = _local_run_labels(out, manifest, arguments.force) if isinstance(out, Path) else []
    text = design_to_json(design, uploads.add_instance, uploads.add_start_plan, uploads.add_recipe, labels)
    uploads.files["design.json"] = text.encode()
    given = {"sent": True, "workers": arguments.workers, "format": arguments.format, "force": arguments.force}
    named, more = map(str, arguments.instances[:_MAX_NAMED]), len(arguments.instances) - _MAX_NAMED
    shown = ", ".join(named) + f" and {more:,} more" * (more > 0)
    return _Packed(["design.json"], given, shown, experiment.name_of(arguments))


def _local_run_labels(out: Path, manifest: dict[str, Any], force: bool) -> list[dict[str, Any]]:
    """The labels of the runs in `out`, outdated ones included.

    The cluster decides which are outdated, because only it has read the inputs at URIs.
    """
    folder = ExperimentFolder(out)
    if folder.manifest() is None:
        return []
    with locked_index(folder, manifest, force) as index:
        summaries = (folder.summary(run_path(run)) for run in [*index.finished, *index.outdated])
        return [summary["experiment"] for summary in summaries if summary is not None]


_PACKERS = {
    "solve": _pack_instance,
    "pmedian": _pack_points,
    "cvrp": _pack_recipe,
    "optimise": _pack_recipe,
    "experiment": _pack_experiment,
    "tradeoff": _pack_instance,
}
