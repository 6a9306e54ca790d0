"""The figures of runs and experiments as functions, for papers and notebooks. `docs/report.md` lists them.

from popray import plots

plots.network("runs/mine", period=3).figure.savefig("network.pdf")
"""

from popray.reporting.figures.network import network
from popray.reporting.figures.plan import bandwidth_use, content, costs, delays, disk_use, shortage
from popray.reporting.figures.search import cost_over_time, queue_size, workers
from popray.reporting.figures.study import cost_bands, spread, time_against_size
from popray.reporting.figures.tradeoff import tradeoff
from popray.reporting.run import Run
from popray.reporting.study import Study

__all__ = [
    "Run",
    "Study",
    "bandwidth_use",
    "content",
    "cost_bands",
    "cost_over_time",
    "costs",
    "delays",
    "disk_use",
    "network",
    "queue_size",
    "shortage",
    "spread",
    "time_against_size",
    "tradeoff",
    "workers",
]
