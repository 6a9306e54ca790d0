"""The commands for one run, as jobs."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from popray.cli.command import Status
from popray.cli.commands import optimise, pmedian, solve
from popray.cli.destination import Destination, run_name
from popray.cli.flags import parameters
from popray.io.folders.output import FolderKind
from popray.io.folders.uris import Location, Uri, parse_location
from popray.io.instance.files import read_instance
from popray.reporting.summary_rows import BEST_PLAN_SAVED
from popray.solving.checkpoint.file import CHECKPOINT
from popray.solving.folder import RUN, SOLUTION
from popray.submitting import run_download
from popray.submitting.entry import INITIAL_OUTPUT
from popray.submitting.job_output import FetchResult, JobOutput
from popray.submitting.uploads import JobUploads, PackedCommand, flags_of


@dataclass(frozen=True)
class SingleRun:
    RESULT_NOUN: ClassVar[str] = "plan"
    kind: FolderKind
    pack_inputs: Callable[[argparse.Namespace, JobUploads], PackedCommand]
    summary_lines: Callable[[Mapping[str, Any]], list[str]]

    def pack(self, arguments: argparse.Namespace, uploads: JobUploads) -> PackedCommand:
        if not isinstance(arguments.out, Uri):
            Destination(arguments, self.kind, "job")
        packed = self.pack_inputs(arguments, uploads)
        if arguments.resume:
            uploads.add_folder(arguments.out, INITIAL_OUTPUT, [CHECKPOINT])
        return packed._replace(force=arguments.force or arguments.resume)

    def fetch(self, output: JobOutput, out: Location, force: bool) -> FetchResult:
        if output.state.exit_code == Status.BAD_INPUT:  # its output holds at most the uploaded checkpoint
            return FetchResult()
        names, source = output.files("*") & (self.kind.files | {CHECKPOINT}), output.state.labels["instance"]
        if output.state.ended and self.kind.marker in names:
            summary = run_download.download_run(output, "", names, out, force, source, self.kind)
            return FetchResult(summary, f"{BEST_PLAN_SAVED} {out}.")
        if CHECKPOINT in names:
            run_download.fetch_checkpoint(output, out, force, self.kind)
            return FetchResult(None, f"Its checkpoint is saved in {out}, and --resume continues from it.")
        return FetchResult()

    def status_of(self, summary: Mapping[str, Any]) -> Status:
        return Status.DONE


def pack_instance(arguments: argparse.Namespace, uploads: JobUploads) -> PackedCommand:
    if not isinstance(arguments.instance, Uri):
        read_instance(arguments.instance)
    flags, place = flags_of(arguments, "instance"), arguments.instance
    if getattr(arguments, "start", None) not in (None, "hnh"):
        flags["start"] = uploads.add_start_plan(parse_location(arguments.start))
    return PackedCommand([uploads.add_instance(place)], flags, str(place), run_name(place), arguments.force)


def _pack_points(arguments: argparse.Namespace, uploads: JobUploads) -> PackedCommand:
    from popray.io.pmedian.inputs import read_inputs

    read_inputs(file := arguments.file, arguments.weight, arguments.candidates, arguments.distances)
    flags = flags_of(arguments, "file")
    flags |= {
        name: uploads.add_file(flags[name], name) for name in ("candidates", "distances") if flags[name]
    }
    return PackedCommand([uploads.add_file(file, "points")], flags, str(file), file.stem, arguments.force)


def _pack_recipe(arguments: argparse.Namespace, uploads: JobUploads) -> PackedCommand:
    """The problem is not made here, since only the cluster may have its solver."""
    recipe = optimise.recipe_of(arguments)
    parameters(arguments)  # so that a bad one is refused before anything is sent
    words = [recipe.name if "problem" in arguments else None, uploads.add_recipe(recipe)]
    flags, shown = flags_of(arguments, "problem", "file", "format"), str(recipe.file or recipe.name)
    return PackedCommand(list(filter(None, words)), flags, shown, optimise.name_of(recipe), arguments.force)


OPTIMISE = SingleRun(SOLUTION, _pack_recipe, optimise.summary_lines)
SOLVE = SingleRun(RUN, pack_instance, solve.summary_lines)
PMEDIAN = SingleRun(SOLUTION, _pack_points, pmedian.summary_lines)
