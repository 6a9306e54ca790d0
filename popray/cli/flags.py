"""How flags are declared and read, and the flags that several commands share."""

import argparse
import ast
import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from popray.common.durations import parse_duration
from popray.errors import InputError
from popray.io.folders.uris import Location, parse_location
from popray.solving.settings import METHODS, PRESETS, VARIANTS, Settings

OUTPUT = ("out", "format", "force")

Add = Callable[..., None]


def adder(parser: argparse._ActionsContainer, group: str | None = None) -> Add:
    """A function that adds arguments to the parser, or to a new group of it with this title.

    An argument is written as the help shows it: "--seed N", "--force" or "FILE". The type `bool` makes a
    switch, and further keywords are argparse's.
    """
    target = parser.add_argument_group(group) if group else parser

    def add(usage: str, type: Callable[[str], object], help: str, **options: Any) -> None:
        flag, _, metavar = usage.partition(" ")
        if type is bool:
            target.add_argument(flag, action="store_true", help=help, **options)
        elif flag.startswith("-"):
            target.add_argument(flag, metavar=metavar or None, type=type, help=help, **options)
        else:
            options.setdefault("dest", usage.lower())
            target.add_argument(metavar=usage, type=type, help=help, **options)

    return add


def given(arguments: argparse.Namespace, *left_out: str) -> dict[str, Any]:
    """The arguments as keywords. Those not given are left out, so that the library's defaults apply."""
    left_out += ("execute", "json", "kind")  # the parser's own
    return {
        name: value for name, value in vars(arguments).items() if value is not None and name not in left_out
    }


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The given fields of `Settings`. A bad one is refused here, before any file is read."""
    names = {field.name for field in fields(Settings)}
    values = {name: value for name, value in given(arguments).items() if name in names}
    Settings.of(values)
    return values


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


def add_instance(parser: argparse.ArgumentParser) -> None:
    adder(parser)("INSTANCE", place, "a folder or URI with instance.toml and its tables")


def add_run_flags(
    parser: argparse.ArgumentParser, *, several: bool = False, part: str = "server", unit: str | None = None
) -> None:
    """The flags of any POPMUSIC run, or of `several` in an experiment. r counts `unit`s, or else `part`s."""
    since = "when the run gets its core" if several else "the command's start"
    seed = "the only seed, in place of --seeds" if several else "the random seed (default: 0)"
    jobs = "runs" if several else "subproblems"
    resume = "not needed: an experiment always continues" if several else "go on from the checkpoint in --out"
    add = adder(parser, "each run" if several else "the run")
    add("--time-limit S", float, f"spend this many seconds, from {since} (default: no limit)")
    add("--max-subproblems N", int, "stop after this many subproblems (default: no limit)")
    add("--subproblems-per-part X", float, f"stop after X subproblems for each {part} (default: no limit)")
    add("--seed N", int, seed)
    add("--workers N", int, f"{jobs} at once; 1 runs without Ray (default: one for each core)")
    add("--address RAY", str, "this node's Ray cluster: auto or HOST:PORT; local starts one (default: none)")
    add(
        "--deterministic",
        bool,
        "the same plan on any number of workers, if no time limit stops it",
        default=None,
    )
    add("--resume", bool, resume)

    units, r, seconds, variant = f"{unit or part}s", "the problem's own", "no limit", "classic"
    if part == "server":
        r, variant = "usually 8", "classic; fast on large instances, and on a forecast with no time limit"
        seconds = "no limit in the first round, then 10, or 60 with shards"
    add = adder(parser, "the subproblems, and the queue O of their seeds")
    add("--r N", int, f"{units} in a subproblem (default: {r})")
    add("--subproblem-seconds S", float, f"the most time that one subproblem gets (default: {seconds})")
    add("--r-rule RULE", str, f"r from the number n of {units}, such as 'sqrt(n)', '2*log(n)' or '0.05*n'")
    add("--far-part", bool, f"include one distant {part} in each subproblem", default=None)
    add(
        "--variant",
        str,
        f"fast: a subproblem with no gain removes all its {part}s from O; "
        f"slow: a gain puts every {part} back in O (default: {variant})",
        choices=VARIANTS,
    )
    add(
        "--least-gain SHARE",
        float,
        "a gain below this share of the cost requeues nothing (default: 0, except where fast is the default)",
    )


def add_method_flags(parser: argparse.ArgumentParser, *, several: bool = False) -> Add:
    add = adder(parser, "the method")
    add(
        "--method",
        str,
        "popmusic: search by neighbourhoods; ilsam: search the whole instance at once; "
        "hnh: only the paper's first plan; lru: simulate LRU caches, as a baseline (default: popmusic)",
        choices=METHODS,
    )
    add("--preset", str, "use the settings of the paper that popray follows", choices=PRESETS)
    if several:
        add("--start PLAN", str, "start from this plan; or hnh, built once and not timed")
    else:
        add("--start PLAN", place, "start from this plan; the result is never worse")
    add(
        "--iterations N",
        int,
        "end a subproblem after N iterations without gain (default: 1; 40 with --preset paper or ilsam)",
    )
    add("--shards N", int, "split the catalogue into N shards; 1 keeps it whole (default: by its size)")
    return add


def add_output_flags(
    parser: argparse.ArgumentParser,
    *formats: str,
    required: bool = True,
    force: str = "replace popray's earlier output in --out, never other files",
) -> None:
    """The first of `formats` is the default. Without any, there is no --format."""
    add = adder(parser, "output")
    default = "" if required else " (default: a new one under runs/)"
    add("--out DIR", place, f"a new or empty folder, or its URI{default}", required=required)
    parser.set_defaults(format=formats[0] if formats else "csv")
    if formats:
        add("--format", str, f"the tables' format (default: {formats[0]})", choices=formats)
    add("--force", bool, force)


def add_stores(add: Add) -> None:
    add("--sites FILE", path, "a table of site and store, with a row for the origin", required=True)


def add_exclusions(add: Add) -> None:
    add(
        "--exclude PATTERN",
        str,
        "leave these to the origin, as in '*.json'; repeatable (default: listings and indexes)",
        action="append",
    )


def add_parameters(add: Add) -> None:
    add("--param NAME=VALUE", str, "an argument of the problem's class; repeatable", action="append")


def add_dashboard_address(add: Add) -> None:
    add("--address URL", str, "the head's dashboard, such as http://HEAD:8265", required=True)


def add_demand_flags(add: Add) -> None:
    """The flags of generated demand."""
    add("--seed N", int, "the random seed (default: 0)")
    add("--family NAME", str, "roomy, disk, tight, flash or catalogue (default: disk)")
    add("--contents N", int, "how many contents (default: the family's)")
    add("--periods N", int, "how many periods (default: the family's)")
    add("--requests-per-server N", int, "total over all periods (default: the family's)")
