import pytest

pytestmark = pytest.mark.usefixtures("cities", "from_rio")


def test_an_instance_alone_is_validated_and_measured(cli):
    ran = cli("check cities --json")
    assert (ran.status, ran.json["valid"], ran.json["violations"]) == (0, True, [])
    assert "2 servers, 1 content, 1 request, 3 periods" in cli("check cities").out


def test_the_json_has_the_same_keys_with_and_without_a_plan(cli):
    assert cli("check cities --json").json.keys() == cli("check cities from-rio --json").json.keys()


def test_a_plan_is_priced_by_term(cli):
    ran = cli("check cities from-rio --json")
    assert (ran.status, ran.json["valid"], ran.json["cost"]) == (0, True, 1000)
    assert ran.json["terms"] == {"delivery": 1000, "backlog": 0, "replication": 0}


def test_the_summary_speaks_of_delay_and_traffic(cli):
    out = cli("check cities from-rio").out
    assert "100.0 ms mean, 100.0 ms at the 95th percentile" in out
    assert "Delivered      3.00 GB" in out


def test_a_broken_rule_is_named_and_exits_with_1(cli, from_rio):
    (from_rio / "deliveries.csv").write_text("request,server,period,fraction\n0,lisbon,1,1\n")
    ran = cli("check cities from-rio --json")
    assert (ran.status, [violation["rule"] for violation in ran.json["violations"]]) == (1, ["holder"])
    assert 'holder, in 1 place:\n  server "lisbon"' in cli("check cities from-rio").out


def test_a_bad_cell_exits_with_2_and_says_where(cli, cities):
    (cities / "contents.csv").write_text("content,size_mb,origin\nfilm,big,rio\n")
    ran = cli("check cities")
    assert (ran.status, ran.out) == (2, "")
    assert "contents.csv, line 2" in ran.err


def test_names_cannot_drive_the_terminal(cli, cities, tmp_path):
    name = "[red]a\x1b[2J\x9b\u202e"
    cities.rename(tmp_path / name)
    assert r"[red]a\x1b[2J\x9b\u202e is a valid instance" in cli("check", name).out
    assert "\x1b" not in cli("check", name + "-absent").err
