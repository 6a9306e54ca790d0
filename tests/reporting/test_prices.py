import re

import pytest
from matplotlib.figure import Figure

import popray
from popray import plots
from popray.reporting import loads, summary_rows
from popray.reporting.network_view import network_view
from popray.reporting.shortage_text import shortage_lines


def town(limit_ms=(None, None), **tables):
    """Two requests for 10 MB in the last period. `near` is 10 ms from the town, and `hub` 50."""
    return popray.make_instance(
        periods=3,
        period_seconds=8,
        costs={"delay": 1e-4},
        servers={
            "server": ["hub", "near", "town"],
            "disk_mb": [100, 100, 0],
            "bandwidth_mbps": [20, 20, 0],
            "copy_price": [0, 0, 0],
            "egress_per_gb": [1.56, 1.56, 0],
        },
        contents={"content": ["film"], "size_mb": [10], "origin": ["hub"]},
        requests={
            "content": ["film"] * 2,
            "site": ["town"] * 2,
            "period": [2, 2],
            "max_rate_mbps": [10, 10],
            "limit_ms": list(limit_ms),
        },
        latency={"source": ["hub", "near"], "target": ["town", "town"], "rtt_ms": [50, 10]},
        **tables,
    )


def bandwidth(**mbps):
    return {"server": list(mbps), "period": [2] * len(mbps), "bandwidth_mbps": list(mbps.values())}


def text_of_page(instance, result, folder):
    page = popray.report(result, folder / "page.html", instance=instance)[0]
    return re.sub("<.*?>", "", page.read_text(encoding="utf-8"))


def test_the_bill_is_shown_apart_from_the_price_on_delay(tmp_path):
    result = popray.solve(instance := town(), workers=1)
    assert [(label, text.strip()) for label, text in summary_rows.cost_rows(result.cost, result.terms)] == [
        ("Cost", "0.0332"),
        ("  bill", "0.0312"),
        ("    replication", "0.00"),
        ("    storage", "0.00"),
        ("    egress", "0.0312"),
        ("  price on delay", "0.002"),
        ("    delivery", "0.002"),
        ("    backlog", "0.00"),
    ]
    assert "0.0312 is the bill, and 0.002 is the price put on delay" in text_of_page(
        instance, result, tmp_path
    )
    bars = plots.costs(plots.Run(result, instance), Figure().subplots()).containers[0]
    assert sum(bar.get_width() for bar in bars) == pytest.approx(0.0332)


def test_figures_follow_the_calendars_bandwidth():
    instance = town(calendar=bandwidth(hub=0, near=5))
    run = plots.Run(popray.solve(instance, workers=1), instance)
    use = loads.bandwidth_use(run)
    assert dict(zip(use.names, use.shares[:, 2], strict=True)) == pytest.approx({"near": 1, "hub": 0})
    assert network_view(run).capacity[:2].tolist() == [[20, 20, 0], [20, 20, 5]]
    assert list(plots.shortage(run, Figure().subplots()).lines[0].get_ydata()) == [40, 40, 5, 5]
    assert run.checked.shortage["out_of_reach_gb"] == 0


@pytest.mark.parametrize(
    "instance",
    [
        town([5, None]),
        town([20, None], rules={"rule": ["ban"], "server": ["near"]}),
        town([20, None], rules={"rule": ["ban"], "server": ["near"], "content": ["film"]}),
        town([20, None], calendar=bandwidth(near=0)),
    ],
    ids=["too far", "banned", "banned for the content", "drained"],
)
def test_demand_that_is_out_of_reach_is_not_blamed_on_bandwidth(instance):
    text = "\n".join(shortage_lines(popray.solve(instance, workers=1).summary()))
    assert "for all of it, no server that may send the content is within limit_ms" in text
    assert not re.search("bandwidth|upgrade|all servers together", text)


def test_the_page_says_so_too(tmp_path):
    instance = town([5, None])
    text = text_of_page(instance, popray.solve(instance, workers=1), tmp_path)
    assert "For all of it, no server that may send the content is within limit_ms" in text
    assert not re.search("[Mm]ore bandwidth|all servers together", text)


def test_a_shortage_with_two_causes_names_both():
    result = popray.solve(town([5, None], calendar=bandwidth(hub=0, near=5)), workers=1)
    text = "\n".join(shortage_lines(result.summary()))
    assert "for 0.01 GB of it, no server" in text
    assert "near: each extra Mbps saves" in text
