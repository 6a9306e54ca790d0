"""The flags and summary rows for network files, for `import latency` and `topology`, and for logs."""

import argparse
from typing import Any

from popray.cli import flags
from popray.common import formatting
from popray.errors import InputError
from popray.reporting import summary_rows

_GENERATOR_KEYWORDS = ("seed", "family", "contents", "periods", "requests_per_server")
_MATCH_LABELS = {"given": "as given", "name": "by name", "airport": "by airport", "city": "by city"}


def add_kind_flags(parser: argparse.ArgumentParser, file_help: str) -> None:
    parser.add_argument("file", metavar="FILE", type=flags.path, help=file_help)
    _add_file_flags(parser.add_argument_group("the file"))
    group = parser.add_argument_group("real demand")
    group.add_argument(
        "--demand", metavar="INSTANCE", type=flags.place, help="give this instance the file's round trips"
    )
    _add_match_flag(group)
    add = parser.add_argument_group("generated demand, as in `popray generate`").add_argument
    add("--seed", metavar="N", type=int, help="the random seed (default: 0)")
    add("--family", metavar="NAME", help="roomy, disk (default), tight, flash or catalogue")
    add("--contents", metavar="N", type=int, help="how many contents (default: the family's)")
    add("--periods", metavar="N", type=int, help="how many periods (default: the family's)")
    add("--requests-per-server", metavar="N", type=int, help="total over all periods (default: the family's)")


def options_of(arguments: argparse.Namespace) -> dict[str, Any]:
    return flags.given(arguments, ("unit", "rtt_column", "demand", *_GENERATOR_KEYWORDS)) | {
        "match": matches_of(arguments)
    }


def add_network_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("round trips (default: from the sites' coordinates)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--latency", metavar="FILE", type=flags.path, help="a matrix or a long table of round trips")
    add("--topology", metavar="FILE", type=flags.path, help="a GraphML or GML file")
    _add_file_flags(group)
    _add_match_flag(group)


def matches_of(arguments: argparse.Namespace) -> dict[str, str]:
    matches: dict[str, str] = {}
    for site, node in arguments.match or ():
        if matches.setdefault(site, node) != node:
            raise InputError(f"--match gives the site {site} two nodes. Keep one of them.")
    return matches


def describe_network(read: dict[str, Any], label: str = "Network") -> list[summary_rows.Row]:
    figures = [formatting.counted(read["nodes"], "node")]
    if "edges" in read:
        figures[0] += f" ({read['located_nodes']:,} with coordinates)"
        figures.append(formatting.counted(read["edges"], "edge"))
    else:
        figures.append(
            f"{formatting.counted(read['round_trips'], 'round trip')} (median {read['median_ms']:,.4g} ms)"
        )
        if read["asymmetric_pairs"]:
            figures.append(formatting.counted(read["asymmetric_pairs"], "asymmetric pair"))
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


def _add_file_flags(group: "argparse._ArgumentGroup") -> None:
    group.add_argument(
        "--unit",
        choices=("ms", "s", "us"),
        help="the unit of the file's times (default: from the file, or ms)",
    )
    group.add_argument(
        "--rtt-column", metavar="NAME", help="the column or edge attribute that holds round trips"
    )


def _add_match_flag(group: "argparse._ArgumentGroup") -> None:
    group.add_argument(
        "--match",
        metavar="SITE=NODE",
        type=_parse_match_flag,
        action="append",
        help="match a site to a node; may be repeated",
    )


def _parse_match_flag(text: str) -> tuple[str, str]:
    site, _, node = text[1:].partition("=")  # a name may itself begin with =
    if not node:
        raise argparse.ArgumentTypeError(f"{text!r} is not SITE=NODE, such as FRA53=Frankfurt")
    return text[0] + site, node
