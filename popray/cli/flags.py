"""Flags that several commands share."""

import argparse
import ast
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from popray.common.durations import parse_duration
from popray.errors import InputError
from popray.io.folders.uris import Location, parse_location
from popray.solving.settings import METHODS, PRESETS, VARIANTS

RUN_SETTINGS = (
    *("time_limit", "max_subproblems", "subproblems_per_part", "seed", "workers", "address", "deterministic"),
    *("r", "r_rule", "variant", "far_part", "least_gain", "subproblem_seconds"),
)
METHOD_SETTINGS = ("method", "preset", "iterations", "shards")
# The parts of the help for --time-limit, --seed, --workers and --resume that differ in an experiment.
_HELP_FOR_ONE_RUN = (
    "from the command's start",
    "the random seed (default: 0)",
    "subproblems at once",
    "continue from the checkpoint in --out",
)
_HELP_FOR_EXPERIMENT = (
    "from when the run gets its core",
    "the only seed, in place of --seeds",
    "runs at once",
    "not needed: an experiment always continues from what --out holds",
)


def path(text: str) -> Path:
    if not text:  # usually an unset shell variable, and Path would read it as the current folder
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def place(text: str) -> Location:
    """A local folder, or the URI of one."""
    path(text)
    return parse_location(text)


def duration(text: str) -> float:
    if (seconds := parse_duration(text)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a length of time, such as 300, 15m, 1h or 1d")
    return seconds


def add_instance(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "instance", metavar="INSTANCE", type=place, help="a folder or URI with instance.toml and its tables"
    )


def add_run_flags(
    parser: argparse.ArgumentParser, *, several: bool = False, part: str = "server", unit: str | None = None
) -> None:
    """The flags of any POPMUSIC run, whatever its problem. `Settings` has their defaults and ranges."""
    add = parser.add_argument_group("each run" if several else "the run").add_argument
    since, seed, workers, resume = _HELP_FOR_EXPERIMENT if several else _HELP_FOR_ONE_RUN
    add("--time-limit", metavar="S", type=float, help=f"spend this many seconds, {since}")
    add("--max-subproblems", metavar="N", type=int, help="stop after this many subproblems")
    add("--subproblems-per-part", metavar="X", type=float, help=f"stop after X subproblems for each {part}")
    add("--seed", metavar="N", type=int, help=seed)
    add(
        "--workers", metavar="N", type=int, help=f"{workers} (default: one for each core); 1 runs without Ray"
    )
    add("--address", metavar="RAY", help="from a node of a Ray cluster, use that cluster: auto, or HOST:PORT")
    add(
        "--deterministic",
        action="store_const",
        const=True,
        help="the same plan for a seed on any number of workers, unless a time limit stops it",
    )
    add("--resume", action="store_true", help=resume)
    add = parser.add_argument_group("the subproblems, and the queue O of their seeds").add_argument
    add("--r", metavar="N", type=int, help=f"{unit or part}s in a subproblem")
    add("--subproblem-seconds", metavar="S", type=float, help="the most time that one subproblem gets")
    add(
        "--r-rule",
        metavar="RULE",
        help=f"r from the number of {unit or part}s, such as 'sqrt(n)', '2*log(n)' or '0.05*n'",
    )
    add("--far-part", action="store_const", const=True, help=f"include one distant {part} in each subproblem")
    add(
        "--variant",
        choices=VARIANTS,
        help=f"fast: a subproblem with no gain removes all its {part}s from O; "
        f"slow: a gain puts every {part} back in O",
    )
    add(
        "--least-gain",
        metavar="SHARE",
        type=float,
        help="a gain below this share of the cost puts nothing back in O",
    )


def add_method_flags(parser: argparse.ArgumentParser, *, several: bool = False) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("the method")
    add = group.add_argument
    add(
        "--method",
        choices=METHODS,
        help="popmusic (default): search by neighbourhoods; ilsam: search the whole instance at once; "
        "hnh: only the paper's first plan, built period by period; "
        "lru: simulate LRU caches, as a baseline",
    )
    add("--preset", choices=PRESETS, help="the settings of the paper that popray follows")
    if several:
        add("--start", metavar="PLAN", help="start from this plan; or hnh, built once and not timed")
    else:
        add("--start", metavar="PLAN", type=place, help="start from this plan; the result is never worse")
    add("--iterations", metavar="N", type=int, help="end a subproblem after N iterations without gain")
    add("--shards", metavar="N", type=int, help="split a large catalogue into N shards; 1 keeps it whole")
    return group


def add_output_flags(
    parser: argparse.ArgumentParser,
    *,
    format: str,
    formats: tuple[str, ...] = ("parquet", "csv"),
    default: str | None = None,
    force: str = "replace popray's earlier output in --out, never other files",
) -> None:
    """`default` describes where the output goes without --out. If it is None, --out is required."""
    add = parser.add_argument_group("output").add_argument
    where = "a new or empty folder, or its URI" + (f" (default: {default})" if default else "")
    add("--out", metavar="DIR", type=place, required=default is None, help=where)
    parser.set_defaults(format=format)
    if formats:
        add("--format", choices=formats, default=format, help=f"the tables' format (default: {format})")
    add("--force", action="store_true", help=force)


def add_stores(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sites",
        metavar="FILE",
        type=path,
        required=True,
        help="a table of site and store, with a row for the origin",
    )


def add_exclusions(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--exclude",
        metavar="PATTERN",
        action="append",
        help="leave these to the origin, as in '*.json'; may be repeated (default: listings and indexes)",
    )


def add_parameters(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--param",
        metavar="NAME=VALUE",
        action="append",
        help="an argument of the problem's class; repeatable",
    )


def parameters(arguments: argparse.Namespace) -> dict[str, Any]:
    found = {}
    for text in arguments.param or ():
        name, has_value, value = text.partition("=")
        if not (has_value and name.isidentifier()) or name in found:
            raise InputError(
                f"--param {text} is not understood. Give each name once, as in --param tries=500."
            )
        found[name] = _value_of(value)
    return found


def _value_of(text: str) -> Any:
    """A number, truth value or list as Python writes it. Anything else is text."""
    try:
        return json.loads(json.dumps(ast.literal_eval({"true": "True", "false": "False"}.get(text, text))))
    except (SyntaxError, TypeError, ValueError):
        return text


def add_dashboard_address(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--address", metavar="URL", required=True, help="the head's dashboard, such as http://HEAD:8265"
    )


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Only the flags that the user gave, so that defaults are defined once, in the library."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
