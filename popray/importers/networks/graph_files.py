"""GraphML and GML, parsed by networkx into a multigraph whose nodes are the file's ids."""

import re
import warnings
from pathlib import Path
from typing import Any

import networkx as nx

from popray.errors import InputError
from popray.io.tables.headers import normalise_header
from popray.io.text.encodings import read_text

_STRING_OR_COMMENT = r'"[^"]*"|#[^\n]*'
_LONGEST_CAUSE = 200


def read_graph(path: Path) -> tuple[nx.MultiGraph, str]:
    """The graph, and the name of its format, which is told from the text."""
    text = read_text(path)
    is_xml = text.lstrip().startswith("<")
    format = "GraphML" if is_xml else "GML"
    if is_xml and "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which popray does not expand. Save it without them.")
    if not is_xml and not re.search(r"\bgraph\s*\[", text):
        raise InputError(
            f"{path} is neither GraphML nor GML. For a table of links, use `popray import latency`."
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # of ports and untyped keys, which change nothing here
            graph = nx.parse_graphml(text.lstrip(), force_multigraph=True) if is_xml else _parse_gml(text)
    except MemoryError:
        raise
    except Exception as error:  # networkx lets out whatever damaged text happens to cause
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {format} ({cause}). Check that it is whole and valid."
        ) from error
    if not len(graph):
        raise InputError(f"{path} has no nodes. Check that it is the right file.")
    return graph, format


def attributes(data: dict[str, Any], defaults: object) -> dict[str, tuple[str, Any]]:
    """Each attribute's name as typed and its value, by its name without case or punctuation."""
    stated = (defaults if isinstance(defaults, dict) else {}) | data
    return {
        normalise_header(name): (name, value) for name, value in stated.items() if value not in ("", None)
    }


def _parse_gml(text: str) -> nx.MultiGraph:
    """networkx refuses parallel edges unless the file announces them, and the Topology Zoo's do not."""

    def mend(match: re.Match[str]) -> str:
        if match["graph"]:
            return f"{match[0]} multigraph 1 "
        if match["key"]:  # an edge's key must be unique, and nothing here needs it
            return "edge_key"
        if match["exponent"]:  # networkx would take 1e-3 for the number 1, and an attribute e of −3
            return f"{match['exponent']}.0"
        return match[0]

    words = r"(?P<graph>\bgraph\s*\[)|(?P<key>\bkey\b)|(?<![\w.])(?P<exponent>\d+)(?=[Ee][+-]?\d)"
    return nx.parse_gml(re.sub(f"{_STRING_OR_COMMENT}|{words}", mend, text).split("\n"), label="id")
