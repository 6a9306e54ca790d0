from pathlib import Path

import pytest

from popray import read_instance

SAMPLE = Path(__file__).parents[2] / "instances/samples/warehouses.txt"


def test_an_import_is_replaced_only_with_force(cli):
    ran = cli("import orlib-cap --out made --json", SAMPLE)
    assert ran.json["instance"] == {"servers": 6, "contents": 1, "requests": 3, "periods": 2}
    assert cli("import orlib-cap --out made --capacity 12", SAMPLE).status == 2
    assert cli("import orlib-cap --out made --capacity 12 --force", SAMPLE).status == 0
    assert read_instance("made").servers.bandwidth_mbps.tolist() == [12, 12, 0, 0, 0, 0]


def test_force_spares_an_instance_that_was_not_imported(cli, cities):
    assert cli("import orlib-cap --out cities --force", SAMPLE).status == 2
    assert len(read_instance(cities).servers) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("import", "KIND"),
        ("import orlib-cap absent.txt --out made", "cannot read absent.txt"),
        ("import orlib-cap absent.txt --capacity nan --out made", "--capacity"),
    ],
)
def test_bad_usage_is_explained_and_writes_nothing(cli, line, message):
    ran = cli(line)
    assert ran.status == 2
    assert message in ran.err
    assert not Path("made").exists()
