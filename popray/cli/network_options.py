"""The flags and summary rows for network files, for `import latency` and `topology`, and for logs."""

import argparse
from typing import Any

from popray.cli import flags
from popray.common.formatting import counted
from popray.errors import InputError
from popray.reporting import summary_rows

_MATCH_LABELS = {"given": "as given", "name": "by name", "airport": "by airport", "city": "by city"}


def add_kind_flags(parser: argparse.ArgumentParser, file_help: str) -> None:
    flags.adder(parser)("FILE", flags.path, file_help)
    _add_file_flags(flags.adder(parser, "the file"))
    add = flags.adder(parser, "real demand")
    add("--demand INSTANCE", flags.place, "give this instance the file's round trips")
    _add_match_flag(add)
    flags.add_demand_flags(flags.adder(parser, "generated demand, as in `popray generate`"))


def add_network_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("round trips (default: from the sites' coordinates)")
    add = flags.adder(group.add_mutually_exclusive_group())
    add("--latency FILE", flags.path, "a matrix or a long table of round trips")
    add("--topology FILE", flags.path, "a GraphML or GML file")
    _add_file_flags(flags.adder(group))
    _add_match_flag(flags.adder(group))


def matches_of(arguments: argparse.Namespace) -> dict[str, str]:
    matches: dict[str, str] = {}
    for site, node in arguments.match or ():
        if matches.setdefault(site, node) != node:
            raise InputError(f"--match gives the site {site} two nodes. Keep one of them.")
    return matches


def describe_network(read: dict[str, Any], label: str = "Network") -> list[summary_rows.Row]:
    figures = [counted(read["nodes"], "node")]
    if "edges" in read:
        figures[0] += f" ({read['located_nodes']:,} with coordinates)"
        figures.append(counted(read["edges"], "edge"))
    else:
        figures.append(f"{counted(read['round_trips'], 'round trip')} (median {read['median_ms']:,.4g} ms)")
        if read["asymmetric_pairs"]:
            figures.append(counted(read["asymmetric_pairs"], "asymmetric pair"))
    unit = f", in {read['unit']}" if "unit" in read else ""
    rows = [(label, f"{read['file']}: {read['layout']}{unit}"), ("", ", ".join(figures))]
    if "columns" in read:
        ignored = f"; ignored: {', '.join(read['ignored_columns'])}" * bool(read["ignored_columns"])
        rows.append(("", "from the columns " + ", ".join(read["columns"].values()) + ignored))
    return rows + [
        ("" if index else "Matched", _describe_match(**match))
        for index, match in enumerate(read.get("matches", ()))
    ]


def _describe_match(site: str, node: str | None, by: str | None, km: float | None, note: str | None) -> str:
    if by == "beside":
        return f"{site}: {note}"
    how = "no node" if by is None else f"{node}, {_MATCH_LABELS.get(by) or f'the nearest, {km:,.0f} km away'}"
    return f"{site}: {how}" + (f" ({note})" if note else "")


def _add_file_flags(add: flags.Add) -> None:
    add("--unit", str, "the unit of its times (default: from the file, or ms)", choices=("ms", "s", "us"))
    add("--rtt-column NAME", str, "the column or edge attribute that holds round trips (default: detected)")


def _add_match_flag(add: flags.Add) -> None:
    add("--match SITE=NODE", _parse_match_flag, "match a site to a node; repeatable", action="append")


def _parse_match_flag(text: str) -> tuple[str, str]:
    site, _, node = text[1:].partition("=")  # a name may itself begin with =
    if not node:
        raise argparse.ArgumentTypeError(f"{text!r} is not SITE=NODE, such as FRA53=Frankfurt")
    return text[0] + site, node
