"""The lower bound against the optimum of a MIP."""

import csv
from functools import cache

import numpy as np
import pytest

import popray
from popray.cdn.bound import ascent, whole_instance
from popray.cdn.model.model import build_model
from popray.cdn.relaxation import free_placement
from popray.common.budget import CancellableBudget
from tests.cdn.cases import overloaded, small_instance
from tests.cdn.masters import bound_after
from tests.cdn.oracle import optimum

SEEDS = range(24)
MIP_GAP = 1e-7


@cache
def converged(seed):
    return popray.bound(small_instance(seed))


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("seed", SEEDS)
def test_it_is_below_the_optimum_wherever_it_is_stopped(seed):
    instance = small_instance(seed)
    values = [bound_after(instance, looks) for looks in (0, 3, 8, 41, 2000)]
    assert values[0] == 0
    assert values[-1] >= max(values) * (1 - 1e-3)  # a stopped round ends elsewhere than a whole one
    assert max(values) <= optimum(instance) * (1 + MIP_GAP)


@pytest.mark.usefixtures("variant")
def test_it_is_below_the_optimum_and_usually_close_when_bandwidth_is_short():
    instances = [overloaded(small_instance(seed)) for seed in SEEDS[:8]]
    shares = [bound_after(instance, 2000) / optimum(instance) for instance in instances]
    assert max(shares) <= 1 + MIP_GAP
    assert np.median(shares) > 0.97


def test_a_few_hundred_steps_come_close_to_a_plan_when_one_region_is_overloaded():
    instance = popray.generate(30, family="flash", seed=1, bandwidth_factor=0.3, bandwidth_region="east")
    cost = popray.solve(instance, workers=1, max_subproblems=0).cost
    assert 1 <= cost / bound_after(instance, 900) < 1.05


@cache
def long_tail():
    """Most of its contents are worth a replica on only a few of its servers."""
    return popray.generate(150, family="catalogue", seed=1, contents=600, periods=3, requests_per_server=100)


def test_one_round_comes_close_to_several_on_a_long_tail():
    assert bound_after(long_tail(), 200) > 0.97 * bound_after(long_tail(), 500)


@pytest.mark.parametrize("links_per_slot", [5, 14])
def test_the_first_listing_keeps_to_the_limit_on_links_but_lists_twelve_servers(monkeypatch, links_per_slot):
    model = build_model(long_tail())
    slots = model.requests["due_periods"]
    monkeypatch.setattr(whole_instance, "MOST_LINKS", links_per_slot * slots.sum())
    listed = whole_instance.first_listing(long_tail(), model, np.zeros_like(slots)).servers
    assert listed.min() == 12
    assert max(12, links_per_slot - 1) <= np.average(listed, weights=slots) <= max(12, links_per_slot)


def test_cancelling_stops_it_while_it_prices_bandwidth(monkeypatch):
    budget, respond, calls = CancellableBudget(), free_placement._respond, []

    def cancelling(*arguments):
        calls.append(budget.cancel())
        return respond(*arguments)

    monkeypatch.setattr(free_placement, "_respond", cancelling)
    ascent.Ascent(overloaded(small_instance(1)), budget).run()
    assert 1 <= len(calls) <= 3


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_it_converges_below_the_optimum(seed):
    assert converged(seed).stop == "converged"
    assert converged(seed).bound <= optimum(small_instance(seed)) * (1 + MIP_GAP)


def test_it_is_usually_close_to_the_optimum():
    assert np.median([converged(seed).bound / optimum(small_instance(seed)) for seed in SEEDS[:12]]) > 0.99


def test_a_copy_that_only_the_life_rule_forces_is_charged():
    """The newcomer fills its origin's disk in period 1, so the old content must move, at 2 × 10."""
    instance = popray.make_instance(
        periods=2,
        servers={"server": ["a", "b"], "disk_mb": [10, 10], "bandwidth_mbps": [1, 1], "copy_price": [1, 2]},
        contents={
            "content": ["old", "new"],
            "size_mb": [10, 10],
            "origin": ["a", "a"],
            "first_period": [0, 1],
        },
        requests={"content": ["old"], "site": ["a"], "period": [0], "max_rate_mbps": [1], "count": [0]},
        latency={"source": ["a"], "target": ["b"], "rtt_ms": [5]},
    )
    assert 19.9 < popray.bound(instance).bound <= 20


def test_demand_that_cannot_be_served_is_charged_in_full():
    """Half is sent in all: 0.75 is behind at 2 after period 0, and 0.5 at 200 after period 1."""
    instance = popray.make_instance(
        periods=2,
        period_seconds=8,
        servers={"server": ["a"], "disk_mb": [4], "bandwidth_mbps": [1], "latitude": [0], "longitude": [0]},
        contents={"content": ["c"], "size_mb": [4], "origin": ["a"]},
        requests={"content": ["c"], "site": ["a"], "period": [0], "max_rate_mbps": [4]},
    )
    assert 101.4 < popray.bound(instance).bound <= 101.5


@pytest.mark.parametrize(("name", "share"), [("roomy-30", 0.999), ("disk-30", 0.995), ("flash-30", 0.995)])
def test_it_matches_the_reference_bounds(reference, name, share):
    with (reference / "values.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["instance"] == name)
    value = bound_after(popray.read_instance(reference / name), 700)
    assert share * float(row["bound"]) <= value <= float(row["best_known"])
