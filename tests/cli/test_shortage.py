from pathlib import Path

import pytest

import popray
from popray.cli.commands.solve import summary_lines
from tests.overloaded import overloaded

OPENING = """\
Shortage   75.00% of demand is never served (0.03 GB)
  when     period 2, short by 30 Mbps on average
  peak     period 2, short by 30 Mbps
           demand is then 40 Mbps, and all servers together have 10 Mbps
  where    town (20 Mbps) and hub (10 Mbps)
  upgrade  hub: each extra Mbps saves about 199

Cost"""


@pytest.fixture(autouse=True)
def busy(tmp_path):
    popray.write_instance(overloaded(), tmp_path / "busy")


def write_plan(deliveries, last_period=2):
    Path("mine").mkdir()
    Path("mine/placement.csv").write_text(
        f"content,server,first_period,last_period\nfilm,hub,0,{last_period}\n"
    )
    Path("mine/deliveries.csv").write_text(f"request,server,period,fraction\n{deliveries}")


def test_solve_and_route_open_with_the_shortage(cli):
    assert cli("solve busy --workers 1 --out plan").out.startswith(OPENING)
    assert cli("route busy plan --out routed").out.startswith(OPENING)


def test_the_json_has_the_figures(cli):
    near = pytest.approx
    assert cli("solve busy --workers 1 --out plan --json").json["shortage"] == {
        "unserved_gb": near(0.03),
        "periods": [[2, 2]],
        "mean_mbps": near(30),
        "peak": near({"period": 2, "mbps": 30, "demand_mbps": 40, "bandwidth_mbps": 10}),
        "site_count": 2,
        "sites": [
            near({"site": "town", "unserved_gb": 0.02, "unserved_share": 2 / 3, "mean_mbps": 20}),
            near({"site": "hub", "unserved_gb": 0.01, "unserved_share": 1, "mean_mbps": 10}),
        ],
        "bottlenecks": [
            near({"server": "hub", "bandwidth_mbps": 10, "full_periods": 1, "saving_per_mbps": 199})
        ],
    }


def test_check_says_when_and_where_but_has_no_prices(cli):
    write_plan("0,hub,2,1\n")
    out = cli("check busy mine").out
    assert out.startswith("Shortage  75.00% of demand is never served")
    assert "town (30 Mbps)\n\nThe plan is valid." in out


def test_an_invalid_plan_opens_with_its_faults(cli):
    write_plan("1,hub,2,0.5\n")
    assert cli("check busy mine").out.startswith("The plan is not valid")


def test_a_shortage_falls_in_the_periods_in_which_a_request_missed_its_pace(cli):
    """Of 35 MB, 10 are due in each of periods 0 to 2, and 5 in period 3. It gets 0, 10, 5, 0 and then 10.

    So it misses 10, 0, 5 and 5, and makes up half of that.
    """
    instance = popray.make_instance(
        periods=5,
        period_seconds=8,
        servers={
            "server": ["hub"],
            "disk_mb": [99],
            "bandwidth_mbps": [99],
            "latitude": [0],
            "longitude": [0],
        },
        contents={"content": ["film"], "size_mb": [35], "origin": ["hub"]},
        requests={"content": ["film"], "site": ["hub"], "period": [0], "max_rate_mbps": [10]},
    )
    write_plan(f"0,hub,1,{10 / 35}\n0,hub,2,{5 / 35}\n0,hub,4,{10 / 35}\n", last_period=4)
    shortage = popray.check(instance, "mine").shortage
    assert shortage["periods"] == [[0, 0], [2, 3]]
    assert shortage["mean_mbps"] == pytest.approx(10 / 3)
    assert shortage["peak"] == pytest.approx(
        {"period": 0, "mbps": 5, "demand_mbps": 10, "bandwidth_mbps": 99}
    )


def test_lru_does_not_claim_to_know_prices(cli):
    assert "upgrade  not known" in cli("solve busy --workers 1 --method lru --out plan").out


def test_bandwidth_is_not_blamed_when_the_content_cannot_reach_a_server(cli):
    instance = popray.make_instance(
        periods=1,
        servers={"server": ["vault", "edge"], "disk_mb": [100, 100], "bandwidth_mbps": [0, 100]},
        contents={"content": ["film"], "size_mb": [10], "origin": ["vault"]},
        requests={"content": ["film"], "site": ["edge"], "period": [0], "max_rate_mbps": [10]},
        latency={"source": ["vault"], "target": ["edge"], "rtt_ms": [10]},
    )
    summary = popray.solve(instance, workers=1).summary() | {"folder": "plan"}
    assert summary["shortage"]["bottlenecks"] == []
    assert "no server's bandwidth limits this plan" in "\n".join(summary_lines(summary))
    assert "cut short" not in "\n".join(summary_lines(summary | {"stop": "converged"}))
    assert "cut short" in "\n".join(summary_lines(summary | {"stop": "time_limit"}))


def test_a_plan_that_serves_everything_and_an_old_summary_open_with_the_cost():
    summary = popray.solve(overloaded(hub_mbps=40), workers=1).summary() | {"folder": "plan"}
    lines = summary_lines(summary)
    assert lines[0].startswith("Cost")
    assert summary.pop("shortage") is None
    assert summary_lines(summary) == lines


def test_a_name_cannot_drive_the_terminal(cli):
    popray.write_instance(overloaded(site="a\x1b[2J", hub="b\nc"), "odd")
    out = cli("solve odd --workers 1 --out plan").out
    assert r"a\x1b[2J (20 Mbps)" in out
    assert r"upgrade  b\nc: each" in out
