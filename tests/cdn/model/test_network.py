import networkx as nx
import numpy as np
import pytest

from popray.cdn.model.nearest_stores import mean_round_trips, nearest_stores
from popray.cdn.model.network import build_network
from popray.generator import generate
from tests.cdn.cases import medium_instance, wide_instance
from tests.cdn.oracle import round_trips

CASES = [*((medium_instance, seed) for seed in range(12)), *((wide_instance, seed) for seed in (0, 1))]
each_case = pytest.mark.parametrize(("make", "seed"), CASES)


def test_round_trips_on_a_sparse_network_are_the_shortest_paths_of_networkx():
    instance = generate(30, seed=1, topology="tree", latency="static")
    links, graph = instance.latency, nx.Graph()
    graph.add_weighted_edges_from(zip(links.source, links.target, links.rtt_ms, strict=True))
    network = build_network(instance)
    for site, near in enumerate(network.near[0]):
        lengths = nx.single_source_dijkstra_path_length(graph, site)
        assert near["rtt"] == pytest.approx([lengths[server] for server in near["server"]])


def test_the_wide_cases_have_incomplete_lists():
    network = build_network(wide_instance(1))
    assert network.near.shape[2] < network.stores


@each_case
def test_each_site_lists_its_nearest_stores_in_order(make, seed):
    instance = make(seed)
    network, stores = build_network(instance), instance.servers.disk_mb > 0
    for period, rtt in enumerate(round_trips(instance)):
        near = network.near[network.layer_of[period]]
        assert stores[near["server"]].all()
        assert np.diff(np.sort(near["server"])).all()
        np.testing.assert_allclose(near["rtt"], np.take_along_axis(rtt, near["server"], 1), atol=1e-7)
        np.testing.assert_allclose(near["rtt"], np.sort(rtt[:, stores])[:, : near.shape[1]], atol=1e-7)


@each_case
def test_mean_round_trips_reach_every_store(make, seed):
    instance = make(seed)
    network, stores = build_network(instance), instance.servers.disk_mb > 0
    for site, mean in enumerate(round_trips(instance).mean(axis=0)):
        np.testing.assert_allclose(mean_round_trips(network, site)[stores], mean[stores], atol=1e-7)


@each_case
@pytest.mark.parametrize("count", [1, 6, 100])
def test_a_neighbourhood_is_its_seed_and_the_stores_nearest_on_average(make, seed, count):
    instance = make(seed)
    network, stores = build_network(instance), np.flatnonzero(instance.servers.disk_mb)
    mean = round_trips(instance).mean(axis=0)
    for store in stores[:40]:
        first, *others = nearest_stores(network, store, count)
        assert first == store
        assert len(set(others) & set(stores) - {store}) == len(others)
        expected = np.sort(mean[store, stores[stores != store]])[: count - 1]
        np.testing.assert_allclose(mean[store, others], expected, atol=1e-7)
