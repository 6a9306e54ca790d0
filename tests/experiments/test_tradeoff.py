import csv
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import popray
from popray import plots
from popray.experiments.delay_values import at_value, default_values


def two_regions(mbps=100, prices=1.0, **costs):
    """Ten clients in rio each want 1 GB. From home, 100 ms away, that is 1; from rio 2, and 0.5 to copy.

    So the copy pays from 1.50 / (10 × 100 ms) = 0.0015 a millisecond.
    """
    return popray.make_instance(
        periods=2,
        period_seconds=8000,
        costs={"delay": 0.001} | costs,
        servers={
            "server": ["home", "rio"],
            "disk_mb": [1000, 1000],
            "bandwidth_mbps": [mbps, mbps],
            "copy_price": [0.0005 * prices] * 2,
            "egress_per_gb": [0.1 * prices, 0.2 * prices],
        },
        contents={"content": ["film"], "size_mb": [1000], "origin": ["home"]},
        requests={"content": ["film"], "site": ["rio"], "period": [1], "max_rate_mbps": [9], "count": [10]},
        latency={"source": ["home"], "target": ["rio"], "rtt_ms": [100]},
    )


def test_each_value_gives_a_point_and_a_plan_and_a_second_call_adds_to_them():
    first = popray.tradeoff(two_regions(), "out", values=[0.002, 0.001], workers=1)
    points = first.points.to_pylist()
    assert [(one["value"], one["bill"], one["mean_delay_ms"], one["comparable"]) for one in points] == [
        (0.001, pytest.approx(1), 100, True),
        (0.002, pytest.approx(2.5), 0, True),
    ]
    for point in points:
        assert popray.check(point["instance"], point["plan"]).cost == pytest.approx(point["cost"])
    assert Path(first.picture).read_bytes().startswith(b"\x89PNG")
    assert first.experiment.runs["egress"].to_pylist() == pytest.approx([1, 2])

    more = popray.tradeoff(two_regions(), "out", values="0.001,0.002,0.01", workers=1)
    assert (more.summary()["reused"], more.summary()["done"]) == (2, 3)
    assert len(list(csv.DictReader(Path("out/tradeoff.csv").read_text().splitlines()))) == 3
    labels = plots.tradeoff(more, Figure().subplots(), delay="p95").texts
    assert sorted(label.get_text() for label in labels) == ["0.001", "0.002 to 0.01"]


def test_a_point_with_unserved_demand_is_marked(cli):
    popray.write_instance(two_regions(mbps=4), "short")
    out = cli("tradeoff short --values 0.001 --workers 1 --out out").out
    assert "* 20.00%" in out
    assert "its bill is not comparable" in out
    result = popray.tradeoff("short", "out", values=0.001, workers=1)
    assert plots.tradeoff(result, Figure().subplots()).texts[0].get_text() == "0.001 (20.00% unserved)"


def test_the_default_values_surround_the_break_even_whatever_the_currency():
    values = default_values(two_regions())
    assert values[0] < 0.0015 / 10 < 0.0015 * 10 < values[-1]
    assert default_values(two_regions(prices=1000)) == pytest.approx([1000 * value for value in values])
    with pytest.raises(popray.InputError, match="nothing to trade off"):
        default_values(two_regions(prices=0))


def test_the_prices_of_lateness_keep_their_ratio_to_delay_if_there_is_one():
    instance = two_regions(delay=2, miss=10, late_per_ms=4)
    assert at_value(instance, 1).costs == replace(instance.costs, delay=1, miss=5, late_per_ms=2)
    assert at_value(two_regions(delay=0, miss=10), 1).costs.miss == 10


@pytest.mark.parametrize("values", ["", "cheap", "1,-1", "nan", "inf", [], [None]])
def test_bad_values_are_refused_before_anything_is_written(values):
    with pytest.raises(popray.InputError, match=r"values \(--values\) is"):
        popray.tradeoff(two_regions(), "out", values=values)
    assert not Path("out").exists()


def test_a_format_1_experiment_has_no_columns_for_prices(day):
    runs = popray.experiment(day, "out", seeds=1, method="lru", workers=1).runs
    assert runs.column_names[5:10] == ["cost", "delivery", "backlog", "replication", "start_cost"]
