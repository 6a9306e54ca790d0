import gzip

import networkx as nx
import pytest

from popray import InputError, import_topology
from popray.importers.networks import read_topology
from tests.importers.networks.helpers import saved, trips

DEGREE_MS = 111.19493 * 0.015  # along the equator


def gml(nodes, edges, head=""):
    """A node is its longitude on the equator, or its attributes."""
    lines = [
        f"node [ id {id} {node if isinstance(node, str) else f'Latitude 0 Longitude {node}'} ]"
        for id, node in enumerate(nodes)
    ]
    lines += [f"edge [ source {a} target {b} {' '.join(rest)} ]" for a, b, *rest in edges]
    return "\n".join([f"graph [ {head}", *lines, "]"])


def read(folder, text, **options):
    network = read_topology(saved(folder, text), **options)
    return network, trips(network.names, network.links)


@pytest.mark.parametrize("generate", [nx.generate_gml, nx.generate_graphml])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_either_format_gives_great_circles_along_the_edges(tmp_path, generate, pack):
    graph = nx.MultiGraph([("São Tomé", "b"), ("b", "c"), ("b", "c"), ("c", "c")])
    for name, longitude in zip(graph, (10.0, 30.0, 20.0), strict=True):
        graph.add_node(name, lat=0.0, lon=longitude)
    network, rtt = read(tmp_path, pack("\n".join(generate(graph)).encode()))
    assert rtt["São Tomé", "c"] == pytest.approx(30 * DEGREE_MS)
    assert list(network.summary.skipped.values()) == [1, 1]


def test_parallel_edges_need_no_announcement_and_the_quickest_is_kept(tmp_path):
    edges = [(0, 1, "rtt 9 key 0"), (1, 0, "rtt 4 key 0"), (0, 1, "rtt 7")]
    network, rtt = read(tmp_path, "# a graph [\n" + gml(['label "graph [ key"', 'label "b"'], edges))
    assert rtt["graph [ key", "b"] == 4
    assert len(network.links.rtt_ms) == 1


@pytest.mark.parametrize(
    ("attribute", "options", "ms"),
    [
        ("delay 3", {}, 6),
        ('Latency "0.5 s"', {}, 1000),
        ("delay_us 1500", {}, 3),
        ("rttus 5000", {}, 5),
        ("RTTus 5000", {}, 5),
        ("linkdelaysec 0.002", {}, 4),
        ("delays 3", {}, 6),
        ("pingusec 5000", {"column": "pingusec"}, 5),
        ("delay 2e-3", {"unit": "s"}, 4),
        ("rtt 0", {}, 0),
        ("weight 8 delay 1", {"column": "Weight"}, 8),
        ("weight 8 dist 5", {}, DEGREE_MS),
        ("length_km 1000", {}, 15),
    ],
)
def test_an_edge_may_give_its_own_round_trip(tmp_path, attribute, options, ms):
    assert read(tmp_path, gml([1, 2], [(0, 1, attribute)]), **options)[1]["0", "1"] == pytest.approx(ms)


def test_directed_edges_keep_their_directions(tmp_path):
    _, rtt = read(
        tmp_path, gml(["", "", ""], [(0, 1, "rtt 5"), (1, 0, "rtt 7"), (1, 2, "rtt 1")], "directed 1")
    )
    assert (rtt["0", "2"], rtt["2", "0"]) == (6, 8)


def test_a_node_with_no_place_lies_between_its_neighbours_and_a_leaf_is_a_typical_edge_away(tmp_path):
    nodes = [10, "", 30, 34, "Latitude 0 Longitude 0"]
    network, rtt = read(tmp_path, gml(nodes, [(0, 1), (1, 2), (2, 3), (3, 4)]))
    assert [rtt["0", "1"], rtt["1", "2"], rtt["3", "4"]] == pytest.approx(
        [DEGREE_MS * n for n in (10, 10, 4)]
    )
    assert network.summary.assumed["no coordinates"] == '"1", "4"'
    assert network.summary.read["located_nodes"] == 3


def test_separate_parts_are_bridged_where_they_are_nearest(tmp_path):
    network, rtt = read(tmp_path, gml([1, 10, 50, 12, 53, ""], [(0, 1), (2, 3)]))
    bridges = [(bridge["source"], bridge["target"]) for bridge in network.summary.read["bridges"]]
    assert bridges == [("1", "3"), ("2", "4"), ("0", "5")]
    assert [rtt["0", "4"], rtt["0", "5"]] == pytest.approx([52 * DEGREE_MS, 38 * DEGREE_MS])
    assert "4 separate parts" in network.summary.assumed["bridges"]


def test_repeated_labels_become_distinct_and_junctions_get_no_demand(tmp_path):
    nodes = ['label "x"', 'label "x" hyperedge 1', 'label "x (0)"']
    imported = import_topology(saved(tmp_path, gml(nodes, [(0, 1), (1, 2)])))
    servers = imported.instance.servers
    assert servers.name.to_pylist() == ["x (0) (0)", "x (1)", "x (0)"]
    assert servers.serving.tolist() == [True, False, True]
    assert set(imported.instance.requests.site) == {0, 2}
    assert "generated" in imported.assumed["demand"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b,1\n", {}, "neither GraphML nor GML"),
        ("graph [ ]", {}, "no nodes"),
        ("<graphml><graph>", {}, "line 1"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', {}, "entities"),
        (gml([1], [(0, 7)]), {}, "undefined target 7"),
        (gml([1, 2], [(0, 1, 'delay "slow"')]), {}, 'delay "slow"'),
        (gml([1, 2], [(0, 1, "weight 1")]), {"column": "wieght"}, 'did you mean "weight"'),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)
