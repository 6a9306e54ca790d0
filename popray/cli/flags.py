"""Flags that several commands share."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from popray.formats.uris import Place, locate

RUN_SETTINGS = ("time_limit", "max_subproblems", "seed", "workers", "address", "r", "deterministic")


def path(text: str) -> Path:
    if not text:  # usually an unset shell variable, and Path would read it as the current folder
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def place(text: str) -> Place:
    """A folder here, or the URI of one."""
    path(text)
    return locate(text)


def add_instance(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "instance", metavar="INSTANCE", type=place, help="a folder or URI with instance.toml and its tables"
    )


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    """The flags of any POPMUSIC run, whatever its problem. `Settings` has their defaults and ranges."""
    add = parser.add_argument_group("the run").add_argument
    add("--time-limit", metavar="S", type=float, help="spend this many seconds, from the command's start")
    add("--max-subproblems", metavar="N", type=int, help="stop after this many subproblems")
    add("--seed", metavar="N", type=int, help="the random seed (default: 0)")
    add("--workers", metavar="N", type=int, help="default: one for each core; 1 runs without Ray")
    add("--address", metavar="RAY", help="from a node of a Ray cluster, use that cluster: auto, or HOST:PORT")
    add("--r", metavar="N", type=int, help="servers in a subproblem")
    add(
        "--deterministic",
        action="store_const",
        const=True,
        help="the same plan for a seed on any number of workers, unless a time limit stops it",
    )
    add("--resume", action="store_true", help="go on from the checkpoint in --out")


def add_output_flags(parser: argparse.ArgumentParser, *, format: str, default: str | None = None) -> None:
    """`default` says where the output goes without --out. If it is None, --out is required."""
    add = parser.add_argument_group("output").add_argument
    where = "a new or empty folder, or its URI" + (f" (default: {default})" if default else "")
    add("--out", metavar="DIR", type=place, required=default is None, help=where)
    add("--format", choices=("parquet", "csv"), default=format, help=f"of the tables (default: {format})")
    add("--force", action="store_true", help="replace popray's earlier output in --out, never other files")


def add_head(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--address", metavar="URL", required=True, help="the head's dashboard, such as http://HEAD:8265"
    )


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Only the flags that were typed, so that each default has one home, in the library."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
