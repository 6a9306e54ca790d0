"""`popray tradeoff` as a job. Its runs come back as an experiment's do, and the curve is drawn here."""

from popray.cli.cluster.submittable.experiment import fetch_runs
from popray.cli.cluster.submittable.single_run import pack_instance as pack
from popray.cli.commands.experiment import status_of
from popray.cli.commands.tradeoff import summary_lines
from popray.io.folders.uris import Location
from popray.library.tradeoff import draw_curve
from popray.submitting.job_output import FetchResult, JobOutput

__all__ = ["RESULT_NOUN", "fetch", "pack", "status_of", "summary_lines"]

RESULT_NOUN = "points"


def fetch(output: JobOutput, out: Location, force: bool) -> FetchResult:
    if (found := fetch_runs(output, out, force)) is None:
        return FetchResult()
    values = sorted({float(name.removeprefix("ms-")) for name in found.best})
    return FetchResult(draw_curve(found, out, values).summary(), f"{out} has the points that were found.")
