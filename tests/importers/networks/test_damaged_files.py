import networkx as nx
import pytest
from hypothesis import given, settings, strategies as st

from popray import InputError, import_latency, import_topology
from tests.importers.networks.helpers import saved, trips_of

GRAPH = nx.path_graph(4)
GRAPH.add_node(0, Latitude=1.5, Longitude=2.5, name="Lima")
GRAPH.add_node(2, Latitude=40.0, Longitude=-3.0, hyperedge=1)
GRAPH.add_edge(0, 1, delay=2.5)
FILES = {
    "labelled": (import_latency, ",Oslo,Rome,Lima\nOslo,0,40,210\nRome,41,1.5,\nLima,208,NA,0\n"),
    "plain": (import_latency, "0 40 210\n41 0 190\n208 191 0\n"),
    "long": (import_latency, "from;to;rtt_ms;note\nOslo;Rome;40,5;x\nRome;Lima;190;\n"),
    "triples": (import_latency, "a b 4\nb c 19\n"),
    "gml": (import_topology, "\n".join(nx.generate_gml(GRAPH))),
    "graphml": (import_topology, "\n".join(nx.generate_graphml(GRAPH))),
}
SCRAPS = [
    b"",
    b"\n",
    b",",
    b";",
    b" ",
    b'"',
    b"'",
    b"[",
    b"]",
    b"<",
    b"-",
    b"\0",
    b"\xff",
    b"1e999",
    b"1e308",
    b"&#55296;",
]
EDITS = st.tuples(
    st.integers(0, 2000),
    st.sampled_from([0, 1, 1, 3, 12, 2000]),
    st.sampled_from(SCRAPS) | st.binary(max_size=3),
)


@pytest.mark.filterwarnings("error", "ignore::popray.PoprayWarning")
@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=60)
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_damaged_text_gives_a_connected_instance_or_poprays_own_error(tmp_path_factory, kind, edits):
    read, text = FILES[kind]
    data = text.encode()
    for at, cut, scrap in edits:
        at %= len(data) + 1
        data = data[:at] + scrap + data[at + cut :]
    path = saved(tmp_path_factory.mktemp("damaged"), data)
    try:
        instance = read(path, contents=2, periods=2, requests_per_server=2).instance
    except InputError as error:
        message = str(error)
    else:
        assert max(trips_of(instance).values()) < 1e6
        return
    assert path.name in message
