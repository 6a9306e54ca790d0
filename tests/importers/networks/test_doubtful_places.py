"""Places that share a name, and coordinates that are not degrees."""

import networkx as nx
import pytest

import popray
from popray import InputError, PoprayWarning
from popray.importers.networks import read_latency, read_topology


@pytest.mark.parametrize(
    "text",
    [
        "from,from_country,to,to_country,rtt\nLondon,CA,London,GB,90\nLondon,GB,Paris,FR,9\n",
        "country,city,London,London.1,Paris\nCA,London,0,90,\nGB,London,90,0,9\nFR,Paris,,9,0\n",
    ],
)
def test_a_country_tells_two_londons_apart(tmp_path, text):
    (tmp_path / "pings.csv").write_text(text)
    assert sorted(read_latency(tmp_path / "pings.csv").names) == ["London, CA", "London, GB", "Paris"]


def test_namesakes_among_columns_in_another_order_are_refused(tmp_path):
    (tmp_path / "pings.csv").write_text(
        "city,country,Paris,London,London\nLondon,CA,9,0,90\nLondon,GB,9,90,0\nParis,FR,0,9,9\n"
    )
    with pytest.raises(InputError, match="not in the order of the rows"):
        read_latency(tmp_path / "pings.csv")


def topology(path, points, **edge):
    graph = nx.path_graph(len(points))
    nx.set_node_attributes(
        graph, {node: {"Longitude": x, "Latitude": y} for node, (x, y) in enumerate(points)}
    )
    nx.set_edge_attributes(graph, dict.fromkeys(graph.edges, edge))
    nx.write_graphml(graph, path)
    return path


def test_a_plane_within_the_range_of_degrees_is_known_by_its_lengths(tmp_path):
    with pytest.warns(PoprayWarning, match="not being degrees"):
        instance = popray.import_topology(
            topology(tmp_path / "t", [(1, 1), (31, 41), (61, 1)], length=50)
        ).instance
    assert set(instance.latency.rtt_ms) == {0.75}


def test_swapped_coordinates_are_refused(tmp_path):
    with pytest.raises(InputError, match="not swapped"):
        read_topology(topology(tmp_path / "t", [(47, -122), (34, -118), (40, -74)]))
