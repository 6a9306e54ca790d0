"""Forecasts and replays from logs and tables as operators really have them."""

import pyarrow as pa
import pytest

import popray
from popray import InputError
from tests.forecasting.test_forecast import HOUR, at, expected, poisson_log
from tests.replaying.logs import log_of, saved

STEADY = poisson_log(30, lambda hour, site: {f"/c{n}": 10 for n in range(6)})


def until(log, hour, site):
    """Without that site's later lines."""
    return pa.Table.from_pylist(
        [row for row in log.to_pylist() if row["site"] != site or row["time"] < at(hour)], log.schema
    )


@pytest.mark.parametrize("hours_ahead", [2, 20, 24 * 400])
def test_a_line_from_the_future_does_not_become_now(tmp_path, hours_ahead):
    log = pa.concat_tables([STEADY, log_of((HOUR * (30 + hours_ahead), "FRA", "/c0", 1))])
    assert popray.forecast(saved(log, tmp_path)).figures["requests"][0] == pytest.approx(120, rel=0.2)


@pytest.mark.parametrize("hours_late", [1, 3, 12])
def test_a_site_whose_logs_are_late_keeps_its_demand(tmp_path, hours_late):
    made = popray.forecast(saved(until(STEADY, 30 - hours_late, "JFK"), tmp_path), disk=6)
    assert expected(made.instance, 1, "JFK") == pytest.approx(60, rel=0.25)
    assert "JFK" in made.assumed["late"]


def test_the_contents_beyond_top_keep_their_demand(tmp_path):
    def megabytes(**options):
        instance = popray.forecast(saved(STEADY, tmp_path), disk=6, **options).instance
        return instance.requests.count @ instance.contents.size_mb[instance.requests.content]

    assert megabytes(top=1) == pytest.approx(megabytes(), rel=0.01)


@pytest.mark.parametrize(("action", "held"), [("DROP", 0), (" delete", 0), ("Evicted", 0), ("HOLD", 1)])
def test_an_action_in_the_held_table_is_understood_in_any_spelling(tmp_path, action, held):
    table = {"server": ["FRA", "JFK"], "content": ["/c0", "/c1"], "action": ["keep", action]}
    assert popray.forecast(saved(STEADY, tmp_path), held=table).figures["held"] == 1 + held


def test_an_unknown_action_is_refused(tmp_path):
    with pytest.raises(InputError, match='action is "maybe"'):
        popray.forecast(
            saved(STEADY, tmp_path), held={"server": ["FRA"], "content": ["/c0"], "action": ["maybe"]}
        )


def test_the_spare_disk_leaves_room_for_min_replicas_and_is_no_content(tmp_path):
    instance = popray.forecast(saved(STEADY, tmp_path), disk=3, min_replicas=2, spare=True).instance
    exported = popray.export(instance, popray.solve(instance, max_subproblems=0, workers=1).plan)
    pushed = [row["content"] for row in exported.changes.to_pylist() if row["action"] == "push"]
    assert (
        sorted(pushed)
        == sorted(set(exported.schedule["content"].to_pylist()))
        == [f"/c{n}" for n in range(6)]
    )


def test_a_count_is_replayed_as_that_many_lines(tmp_path):
    rows = poisson_log(6, lambda hour, site: {f"/c{n}": 6 / (n + 1) for n in range(12)})
    logs = {
        "counted": rows.append_column("count", pa.repeat(5, len(rows))),
        "repeated": rows.take([row for row in range(len(rows)) for _ in range(5)]),
    }
    counted, repeated = (
        popray.replay(saved(log, tmp_path, name), tmp_path / name, disk=3, warm_up="2h").policies
        for name, log in logs.items()
    )
    for policy, figures in repeated.items():
        assert counted[policy]["total"] == pytest.approx(figures["total"]), policy


def test_a_replays_defaults_do_not_come_from_the_future(tmp_path):
    rush = log_of(*((HOUR * 31 + n, "JFK", f"/late{n}", 50) for n in range(3000)))
    short, long = (
        popray.replay(saved(log, tmp_path, name), tmp_path / name, policy="lru").summary()
        for name, log in (("short", STEADY), ("long", pa.concat_tables([STEADY, rush])))
    )
    assert (long["disk_mb"], long["assumed"]["disk"]) == (short["disk_mb"], short["assumed"]["disk"])
