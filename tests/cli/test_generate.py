import os

import pytest

from popray import read_instance
from popray.generator import settings

SMALL = "generate --servers 4 --periods 5 --contents 3"


def test_the_flags_set_the_sizes(cli):
    ran = cli(f"{SMALL} --out demo --json")
    instance = read_instance(ran.json["folder"])
    assert (ran.status, len(instance.servers), instance.periods, len(instance.contents)) == (0, 4, 5, 3)


def test_the_seed_decides_the_instance(cli, tmp_path):
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        cli(f"{SMALL} --seed {seed} --out {name}")
    a, b, c = ((tmp_path / name / "requests.csv").read_text() for name in "abc")
    assert a == b != c


def test_a_generated_instance_is_replaced_only_with_force_and_then_wholly(cli):
    cli(f"{SMALL} --out demo")
    assert cli(f"{SMALL} --out demo").status == 2
    assert cli(f"{SMALL} --out demo --force --format parquet --latency coordinates").status == 0
    assert not [name for name in os.listdir("demo") if name.endswith(".csv") or "latency" in name]


def test_a_users_own_instance_survives_force(cli, cities):
    assert cli(f"{SMALL} --out cities --force").status == 2
    assert read_instance(cities).servers.name.to_pylist() == ["rio", "lisbon"]


@pytest.mark.parametrize("flag", ["--family quiet", "--servers 0", "--seed -1"])
def test_a_bad_setting_leaves_no_folder(cli, flag):
    assert cli(f"{SMALL} {flag} --out demo").status == 2
    assert os.listdir() == []


def test_help_names_every_choice_that_the_generator_has(cli):
    text = "".join(cli("generate --help").out.split())
    choices = [*settings.FAMILIES, *settings.TOPOLOGIES, *settings.GEOGRAPHIES, *settings.LATENCIES]
    assert [choice for choice in choices if choice not in text] == []


def test_prices_and_rules_are_written_with_a_command_that_makes_them_again(cli, tmp_path):
    cli(f"{SMALL} --prices --rules --out demo")
    instance = read_instance("demo")
    assert instance.servers.egress_per_gb.all()
    assert len(instance.rules) > 0
    assert " --prices --rules (version" in (tmp_path / "demo/instance.toml").read_text()
