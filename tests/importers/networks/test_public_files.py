"""Real files, compared with a parser that uses neither popray's readers nor networkx."""

import csv
import re
from xml.etree import ElementTree

import pytest

import popray
from tests.importers.networks.helpers import PUBLIC, haversine_ms, needs_public, trips_of

pytestmark = needs_public


def assert_solves(instance):
    result = popray.solve(instance, workers=1, max_subproblems=2)
    assert popray.check(instance, result.plan).valid
    assert result.service["unserved_share"] < 0.01


@pytest.mark.parametrize("path", sorted(PUBLIC.glob("latency/*")), ids=lambda path: path.name)
def test_a_latency_file_keeps_every_measurement_and_solves(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    if path.suffix == ".txt":
        unit, rows = "s", [[1000 * float(cell) for cell in line.split()] for line in lines]
        names = [f"n{row}" for row in range(len(rows))]
    else:
        cells = list(csv.reader(lines))[1:]
        unit, rows = None, [[float(cell) for cell in row[1:] if cell] for row in cells]
        names = [row[0] for row in cells]
    instance = popray.import_latency(path, unit=unit).instance
    assert instance.servers.name.to_pylist() == names
    rtt = trips_of(instance)
    for a, row in zip(names, rows, strict=True):
        for b, value in zip(names, row, strict=True):
            assert abs(rtt[a, b] - value) < 1e-6 if value > 0 or a == b else rtt[a, b] > 0
    assert_solves(instance)


def nodes_and_edges(path):
    if path.suffix == ".gml":
        blocks = re.findall(r"(node|edge) \[(.*?)\n  \]", path.read_text(), re.S)
        items = [(kind, dict(re.findall(r"(\w+) (.*)", body))) for kind, body in blocks]
    else:
        root = ElementTree.parse(path).getroot()
        keys = {key.get("id"): key.get("attr.name") for key in root.findall("{*}key")}
        items = [
            (kind, {keys[data.get("key")]: data.text for data in item} | item.attrib)
            for kind in ("node", "edge")
            for item in root.findall(f"{{*}}graph/{{*}}{kind}")
        ]
    return ([item for its_kind, item in items if its_kind == kind] for kind in ("node", "edge"))


@pytest.mark.parametrize("path", sorted(PUBLIC.glob("topologies/*")), ids=lambda path: path.name)
def test_a_topology_keeps_every_node_and_edge_and_solves(path):
    nodes, edges = nodes_and_edges(path)
    imported = popray.import_topology(path)
    instance = imported.instance
    name = dict(zip((node["id"] for node in nodes), instance.servers.name.to_pylist(), strict=True))
    place = {
        node["id"]: (float(node["Latitude"]), float(node["Longitude"]))
        for node in nodes
        if "Latitude" in node
    }
    pairs = {frozenset((edge["source"], edge["target"])) for edge in edges}
    assert len(instance.latency.rtt_ms) == len(pairs) + len(imported.read["bridges"])
    assert sum(imported.skipped.values()) == len(edges) - len(pairs)
    rtt = trips_of(instance)
    for a, b in pairs:
        if a in place and b in place:
            assert rtt[name[a], name[b]] == pytest.approx(haversine_ms(place[a], place[b]), abs=1e-5)
        else:
            assert 0 < rtt[name[a], name[b]] < 150
    assert_solves(instance)
