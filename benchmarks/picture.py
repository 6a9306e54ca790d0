"""Redraws the README's picture: a day of a synthetic log at 24 sites, planned, and beside LRU caches."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import popray
from benchmarks.processes import ROOT
from benchmarks.synthetic_logs import requests, write_log
from popray import plots


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        log, instance = Path(scratch, "day.log"), Path(scratch, "day")
        write_log(log, "cloudfront", requests(20_000, 60, 24, day=0))
        popray.write_instance(popray.import_logs(log).instance, instance)
        popray.write_result(popray.solve(instance, workers=1, max_subproblems=24), Path(scratch, "plan"))
        figure = Figure((11, 3.4), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=(2, 1))
        plots.network(Path(scratch, "plan"), left)
        plots.costs(Path(scratch, "plan"), right)
        figure.savefig(ROOT / "docs/images/report.png", dpi=100)


if __name__ == "__main__":
    main()
