"""The commands `submit` and `job`, which run the other commands on a Ray cluster."""

from popray.cli.commands import cvrp, experiment, optimise, pmedian, solve, tradeoff

# Each also has `summary_lines(summary)`, since the summary is all that a job returns.
SUBMITTABLE = {
    "solve": solve,
    "pmedian": pmedian,
    "cvrp": cvrp,
    "optimise": optimise,
    "experiment": experiment,
    "tradeoff": tradeoff,
}
