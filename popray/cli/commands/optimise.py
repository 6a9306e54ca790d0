"""popray optimise"""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.common import formatting
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.solving.recipe import Recipe

SUMMARY = "run POPMUSIC on a problem and a solver of your own"
DESCRIPTION = """\
Makes your problem as Class(FILE, NAME=VALUE, ...) and improves its solution in
parallel. The module is looked for in the current folder first. docs/problems.md
says what the class must have.

Writes solution.npz, trace.parquet, summary.json and checkpoint.npz, and any
solution.sol and solution.png that the class makes."""
EXAMPLES = """\
examples:
  popray optimise tours:Tour cities.txt --time-limit 60 --out tour
  popray optimise src/tours.py:Tour cities.txt --param tries=500 --best-known 7542
  popray optimise tours:Tour cities.txt --out tour --resume"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    add("PROBLEM", str, "package.module:Class, or file.py:Class")
    add("FILE", flags.path, "the class's first argument: a file or a folder", nargs="?")
    add_problem_flags(parser, "part")


def add_problem_flags(parser: argparse.ArgumentParser, part: str, unit: str | None = None) -> None:
    add = flags.adder(parser)
    flags.add_parameters(add)
    add("--best-known COST", float, "report the gap to this cost")
    flags.add_run_flags(parser, part=part, unit=unit)
    flags.add_output_flags(parser, required=False)


def recipe_of(arguments: argparse.Namespace) -> "Recipe":
    from popray.solving.recipe import CVRP, Recipe

    return Recipe.of(getattr(arguments, "problem", CVRP), arguments.file, arguments.best_known)


def name_of(recipe: "Recipe") -> str:
    return recipe.name.partition(":")[2] if recipe.file is None else recipe.file.stem or "run"


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.destination import Destination
        from popray.cli.single_run import search_and_save
        from popray.solving.any_problem import run_recipe
        from popray.solving.folder import SOLUTION
        from popray.solving.recipe import fingerprint_of

    given, parameters = flags.settings(arguments), flags.parameters(arguments)
    recipe = recipe_of(arguments)
    return search_and_save(
        lambda run: run_recipe(recipe, parameters, run),
        summary_lines,
        given,
        lambda: recipe.fingerprint() + fingerprint_of(parameters),
        Destination(arguments, SOLUTION, name_of(recipe)),
        context,
    )


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    cost, start = summary["cost"], summary["start_cost"]
    rows = [("Cost", f"{formatting.amount(cost)}, from {formatting.amount(start)}")]
    if summary["gap"] is not None:
        best = formatting.amount(summary["best_known"])
        rows.append(("Gap", f"{summary['gap']:+.3%} to the best known, {best}"))
    rows.append(("Routes" if summary["problem"] == "CVRP" else "Parts", f"{summary['parts']:,}"))
    return summary_rows.aligned([*rows, *summary_rows.search_rows(summary)])
