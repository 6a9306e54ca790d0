import numpy as np
import pytest

from popray import InputError, import_latency, import_topology, make_instance
from popray.importers.networks import read_latency, site_latency_table
from tests.importers.networks.helpers import haversine_ms, saved, trips_of

PLACES = {
    "FRA53": (50.03, 8.54),
    "FRA56-C1": (50.03, 8.54),
    "HHN": (49.95, 7.26),
    "IAD": (38.95, -77.46),
    "SJC": (37.36, -121.93),
    "SJO": (9.99, -84.21),
    "SYD": (-33.95, 151.18),
    "YXU": (43.04, -81.15),  # London, Ontario
    "LHR": (51.47, -0.46),
}
NODES = {
    "EU (Frankfurt)": (50.11, 8.68),
    "London": (51.51, -0.13),
    "Zurich": (47.37, 8.54),
    "Edinburgh": (55.95, -3.19),
    "us-east-1": (39.04, -77.49),
    "SanJose": (37.34, -121.89),
    "Los Angeles": (34.05, -118.24),
    "Seattle": (47.61, -122.33),
    "Oakland": (37.80, -122.27),
    "São Paulo": (-23.55, -46.63),
}


def ping(a, b):
    return round(haversine_ms(NODES[a], NODES[b]) + 1, 2)


@pytest.fixture
def pings(tmp_path):
    rows = [f"{a},{b},{ping(a, b)}\n" for a in NODES for b in NODES if a < b]
    return saved(tmp_path, "source,target,rtt_ms\n" + "".join(rows))


def demand_at(*sites, latency=None):
    latitude, longitude = zip(*(PLACES.get(site, (None, None)) for site in sites), strict=True)
    ones = [1] * len(sites)
    if latency is None and None in latitude:
        latency = {
            "source": [sites[0]] * (len(sites) - 1),
            "target": sites[1:],
            "rtt_ms": [777] * (len(sites) - 1),
        }
    return make_instance(
        periods=1,
        servers={
            "server": sites,
            "disk_mb": ones,
            "bandwidth_mbps": ones,
            "latitude": latitude,
            "longitude": longitude,
        },
        contents={"content": ["a"], "size_mb": [1], "origin": [sites[0]]},
        requests={"content": ["a"], "site": [sites[0]], "period": [0], "max_rate_mbps": [1]},
        latency=latency,
    )


def matches(imported):
    return {match["site"]: (match["node"], match["by"]) for match in imported.read["matches"]}


def test_each_site_is_matched_by_the_best_evidence_and_a_namesake_is_not(pings):
    imported = import_latency(pings, demand=demand_at(*PLACES))
    assert matches(imported) == {
        "FRA53": ("EU (Frankfurt)", "city"),
        "FRA56-C1": ("EU (Frankfurt)", "city"),
        "HHN": ("EU (Frankfurt)", "nearest"),
        "IAD": ("us-east-1", "airport"),
        "SJC": ("SanJose", "city"),
        "LHR": ("London", "city"),
        **dict.fromkeys(("SJO", "SYD", "YXU"), (None, None)),
    } | {"YXU": matches(imported)["YXU"]}
    assert matches(imported)["YXU"][0] != "London"
    assert '"SJO", "SYD"' in imported.assumed["unmatched"]
    rtt, last_mile = trips_of(imported.instance), haversine_ms(PLACES["HHN"], PLACES["FRA53"])
    assert rtt["FRA53", "SJC"] == ping("EU (Frankfurt)", "SanJose")
    assert rtt["FRA53", "FRA56-C1"] == 0
    assert rtt["HHN", "FRA53"] == pytest.approx(last_mile)
    assert rtt["SJC", "HHN"] == pytest.approx(rtt["FRA53", "SJC"] + last_mile, abs=0.05)
    assert rtt["SYD", "SJO"] == pytest.approx(haversine_ms(PLACES["SYD"], PLACES["SJO"]))


def test_names_match_without_coordinates_and_the_rest_keep_their_round_trips(pings):
    instance = demand_at("sao-paulo", "frankfurt", "lab", "attic")
    imported = import_latency(pings, demand=instance, match={"lab": "zurich"})
    assert list(matches(imported).values()) == [
        ("São Paulo", "name"),
        ("EU (Frankfurt)", "name"),
        ("Zurich", "given"),
        (None, None),
    ]
    rtt = trips_of(imported.instance)
    assert (rtt["lab", "frankfurt"], rtt["attic", "lab"]) == (ping("Zurich", "EU (Frankfurt)"), 2 * 777)
    assert imported.instance.requests is instance.requests


def test_a_match_that_nothing_confirms_says_so(tmp_path):
    imported = import_latency(saved(tmp_path, "from,to,rtt\nSan Jose,x,80\n"), demand=demand_at("SJO", "SYD"))
    assert "unconfirmed" in imported.read["matches"][0]["note"]


def test_a_name_that_fits_two_places_matches_neither(tmp_path):
    path = saved(tmp_path, "from,to,rtt\nPortland (1),Portland (2),70\nPortland (1),x,9\n")
    portland = import_latency(path, demand=demand_at("portland", "x")).read["matches"][0]
    assert portland["node"] is None
    assert "Portland (2)" in portland["note"]


def test_a_topology_matches_by_its_coordinates_and_paths_pass_through_other_nodes(tmp_path):
    text = """graph [
        node [ id 0 label "DE" lat 50.03 lon 8.54 ] node [ id 1 label "London" lat 42.98 lon -81.25 ]
        node [ id 2 label "core" ] edge [ source 0 target 2 rtt 40 ] edge [ source 2 target 1 rtt 70 ] ]"""
    imported = import_topology(saved(tmp_path, text), demand=demand_at("FRA53", "YXU", "LHR"))
    assert list(matches(imported).values()) == [("DE", "nearest"), ("London", "city"), (None, None)]
    assert trips_of(imported.instance)["FRA53", "YXU"] == pytest.approx(110)


def test_a_made_up_origin_stays_beside_its_site(pings):
    nowhere = np.full(3, np.nan)
    linked, _ = site_latency_table(
        read_latency(pings),
        ["Zurich", "London", "origin"],
        nowhere,
        nowhere,
        beside={"origin": ("London", 20)},
    )
    rows = zip(linked["source"].to_pylist(), linked["target"].to_pylist(), strict=True)
    between = ping("London", "Zurich")
    assert dict(zip(rows, linked["rtt_ms"], strict=True)) == pytest.approx(
        {("Zurich", "London"): between, ("Zurich", "origin"): between + 20, ("London", "origin"): 20}
    )


def test_a_site_with_no_node_and_no_place_is_refused(pings):
    with pytest.raises(InputError, match=r'"attic".*--match'):
        site_latency_table(read_latency(pings), ["Zurich", "attic"], np.full(2, np.nan), np.full(2, np.nan))


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (["SYD"], {}, "None of the sites"),
        (["FRA53"], {"match": {"FRA35": "London"}}, 'did you mean "FRA53"'),
        (["FRA53"], {"match": {"FRA53": "Londn"}}, 'did you mean "London"'),
        (["FRA53"], {"seed": 1}, "--seed"),
    ],
)
def test_what_cannot_be_matched_is_named(pings, sites, options, message):
    with pytest.raises(InputError, match=message):
        import_latency(pings, demand=demand_at(*sites), **options)


def test_sites_are_not_matched_across_a_guessed_link(tmp_path):
    network = read_latency(saved(tmp_path, "source,target,rtt_ms\na,b,10\nc,d,12\n"))
    unknown = np.full(2, np.nan)
    assert site_latency_table(network, ["a", "b"], unknown, unknown)[0]["rtt_ms"].tolist() == [10]
    with pytest.raises(InputError, match='how far apart "a", "c"'):
        site_latency_table(network, ["a", "c"], unknown, unknown)
