"""popray cvrp"""

import argparse

from popray.cli import flags
from popray.cli.commands.optimise import add_problem_flags, execute, summary_lines

__all__ = ["DESCRIPTION", "EXAMPLES", "SUMMARY", "add_arguments", "execute", "summary_lines"]

SUMMARY = "route vehicles of one capacity from a depot, with PyVRP as the optimiser"
DESCRIPTION = """\
Finds short routes that serve every customer of a VRPLIB file once. Distances are
Euclidean and rounded to whole numbers, and there are as many vehicles as needed.
It is short for `popray optimise popray:CVRP`, and needs popray's extra `cvrp`.

Writes solution.sol, solution.png, solution.npz, trace.parquet, summary.json and
checkpoint.npz."""
EXAMPLES = """\
examples:
  popray cvrp Ghent1.vrp --time-limit 120 --out routes
  popray cvrp Ghent1.vrp --time-limit 120 --best-known 469531 --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.adder(parser)("FILE", flags.path, "a VRPLIB file of the type CVRP")
    add_problem_flags(parser, "route", "customer")
