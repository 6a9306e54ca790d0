"""Parsing GraphML and GML with networkx, into a multigraph whose nodes are the file's ids."""

import re
import warnings
from pathlib import Path
from typing import Any

import networkx as nx

from popray.errors import InputError
from popray.io.tables.headers import normalise_header
from popray.io.text.streams import read_text

_STRING_OR_COMMENT = r'"[^"]*"|#[^\n]*'
_MAX_CAUSE_CHARS = 200

Attributes = dict[str, tuple[str, Any]]  # by normalised name: the name in the file, and the value


def read_graph(path: Path) -> tuple[nx.MultiGraph, str]:
    """Return the graph and the name of its format, which is detected from the content."""
    text = read_text(path)
    is_xml = text.lstrip().startswith("<")
    format = "GraphML" if is_xml else "GML"
    if is_xml and "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which popray does not expand. Save it without them.")
    if not is_xml and not re.search(r"\bgraph\s*\[", text):
        raise InputError(f"{path} is neither GraphML nor GML. For a table, use `popray import latency`.")
    try:
        with warnings.catch_warnings(action="ignore"):  # ports and untyped keys do not matter here
            graph = nx.parse_graphml(text.lstrip(), force_multigraph=True) if is_xml else _parse_gml(text)
    except MemoryError:
        raise
    except Exception as error:  # networkx raises many kinds of exception for damaged text
        cause = " ".join(str(error).split())[:_MAX_CAUSE_CHARS] or type(error).__name__
        raise InputError(f"{path} cannot be read as {format} ({cause}). Check that it is whole.") from error
    if not len(graph):
        raise InputError(f"{path} has no nodes. Check that it is the right file.")
    return graph, format


def attributes(data: dict[str, Any], defaults: object) -> Attributes:
    stated = (defaults if isinstance(defaults, dict) else {}) | data
    return {normalise_header(key): (key, value) for key, value in stated.items() if value not in ("", None)}


def _parse_gml(text: str) -> nx.MultiGraph:
    """Patch the text first: networkx rejects undeclared parallel edges, which the Topology Zoo has."""

    def patch(match: re.Match[str]) -> str:
        if match["graph"]:
            return f"{match[0]} multigraph 1 "
        if match["key"]:  # networkx requires edge keys to be unique, and popray does not use them
            return "edge_key"
        if match["exponent"]:  # networkx would read 1e-3 as 1, followed by an attribute e of −3
            return f"{match['exponent']}.0"
        return match[0]

    words = r"(?P<graph>\bgraph\s*\[)|(?P<key>\bkey\b)|(?<![\w.])(?P<exponent>\d+)(?=[Ee][+-]?\d)"
    return nx.parse_gml(re.sub(f"{_STRING_OR_COMMENT}|{words}", patch, text).split("\n"), label="id")


def first_attribute(found: Attributes, *keys: str) -> Any:
    return next((found[key][1] for key in keys if key in found), "")
