from pathlib import Path

import pytest

from popray import read_instance
from tests.importers.networks.helpers import trips_of

SAMPLES = Path(__file__).parents[2] / "instances/samples"
FILES = [("latency", SAMPLES / "pings.csv"), ("topology", SAMPLES / "backbone.gml")]


@pytest.mark.parametrize(("kind", "file"), FILES)
@pytest.mark.parametrize("family", ["disk", "catalogue"])
def test_a_network_alone_solves_and_says_that_its_demand_is_generated(cli, kind, file, family):
    line = f"import {kind} --family {family} --contents 9 --requests-per-server 50"
    assert "are generated" in cli(f"{line} --out made", file).out
    assert cli("solve made --workers 1 --max-subproblems 2 --out plan").status == 0
    assert cli(f"{line} --out again --json", file).json["read"]["file"] == str(file)
    cli(f"{line} --seed 1 --out other", file)
    first, again, other = (Path(folder, "requests.csv").read_text() for folder in ("made", "again", "other"))
    assert first == again != other


def test_an_instance_gets_the_round_trips_of_the_nodes_that_are_named(cli, cities):
    ran = cli(
        "import latency --demand cities --out made --match lisbon=London --match", "rio=New York", FILES[0][1]
    )
    assert "rio: New York, as given" in ran.out
    assert trips_of(read_instance("made"))["rio", "lisbon"] == 72
    assert Path("made/requests.csv").read_text() == (cities / "requests.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--match rio", "SITE=NODE"),
        ("--match rio=London", "--demand"),
        ("--demand cities --match rio=London --match rio=Singapore", "two nodes"),
        ("--demand cities", "None of the sites"),
        ("--family big", "family"),
    ],
)
def test_bad_usage_is_explained_and_writes_nothing(cli, cities, flags, message):
    ran = cli(f"import latency --out made {flags}", FILES[0][1])
    assert (ran.status, message in ran.err, Path("made").exists()) == (2, True, False)
