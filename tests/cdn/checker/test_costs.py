import csv
import json

import pytest

from popray.cdn.checker import great_circle, links, round_trips
from popray.library.check import check
from tests.cdn.checker.cases import random_case, random_format_2_case
from tests.cdn.checker.oracle import Oracle
from tests.io.worked import PRICED, write_worked


def check_worked(folder, *edits):
    return check(write_worked(folder, *edits), folder / "plan")


def test_the_worked_example_costs_what_its_arithmetic_gives(tmp_path):
    result = check_worked(tmp_path)
    assert (result.valid, result.violations, result.violation_counts) == (True, [], {})
    assert result.terms == {"delivery": 622.5 + 15 + 50, "backlog": 200, "replication": 450}
    assert result.cost == 1337.5


def test_the_worked_example_with_prices_costs_what_its_arithmetic_gives(tmp_path):
    result = check_worked(tmp_path, *PRICED)
    assert result.valid
    assert result.terms == pytest.approx(
        {
            "delivery": 687.5,
            "backlog": 2 * (200 + 0.3 * 200) * 0.5,
            "replication": 300 + 150 * 0.2,
            "storage": 0.6 * 100,
            "egress": 0.225 * 100 + 0.375 * 200,
        }
    )
    assert result.cost == pytest.approx(1435)


def test_service_is_weighted_by_count_and_fraction(tmp_path):
    assert check_worked(tmp_path).service == pytest.approx(
        {
            "mean_delay_ms": (0.5 * 115 + 0.5 * 15 + 2 * 0.25 * 100) / 3,
            "p95_delay_ms": 115,
            "late_share": 0.5 / 3,
            "backlog_share": 2 / 3,
            "unserved_share": 0,
            "copied_gb": 0.45,
            "copies": 2,
            "delivered_gb": 0.6,
        }
    )


def test_serving_nobody_is_dear_but_valid(tmp_path):
    result = check_worked(tmp_path, ("plan/deliveries.csv", None, "request,server,period,fraction\n"))
    assert result.valid
    assert result.terms["backlog"] == 2 * 1245 * (0.5 + 1 + 1 + 100) + 2 * 200 * (1 + 100)
    assert result.service["unserved_share"] == 1
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["service"]["mean_delay_ms"] == 0


def test_a_rounding_crumb_is_priced(tmp_path):
    result = check_worked(tmp_path, ("plan/deliveries.csv", "rio,3,0.25", "rio,3,0.2499999"))
    assert result.terms["backlog"] == pytest.approx(200 + 1e-7 * 2 * 200 * 100, rel=1e-9)


def test_a_delay_at_its_limit_is_not_late(tmp_path):
    result = check_worked(tmp_path, ("requests.csv", "5,100", "5,115"))
    assert (result.terms["delivery"], result.service["late_share"]) == (115 + 15 + 50, 0)


def test_a_link_of_length_zero_is_a_link(tmp_path):
    result = check_worked(tmp_path, ("latency.csv", "porto,10", "porto,0"))
    assert result.terms["delivery"] == (105 * 2 + 1000 + 5) * 0.5 + 5 * 2 * 0.5 + 50


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_cost_that_overflows_is_still_strict_json(tmp_path):
    result = check_worked(tmp_path, ("plan/deliveries.csv", "0.5", "1e308"))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["cost"] is None


def test_every_reference_plan_has_its_stated_cost(reference):
    with (reference / "values.csv").open() as file:
        stated = {row["instance"]: row["best_known"] for row in csv.DictReader(file)}
    stated |= {"worked": 1337.5, "priced-worked": 1435}
    plans = sorted(reference.glob("*/plan"))
    assert plans
    for plan in plans:
        result = check(plan.parent, plan)
        assert result.valid
        assert result.cost == pytest.approx(float(stated[plan.parent.name]), rel=1e-7)


def test_the_random_cases_break_every_rule_of_format_2():
    broken = {rule for seed in range(20) for rule in Oracle(random_format_2_case(seed)).violation_counts()}
    assert broken >= {"replicas", "pin", "ban", "reach"}


@pytest.mark.filterwarnings("ignore:.*this rule has no effect")
@pytest.mark.parametrize("make_case", [random_case, random_format_2_case])
@pytest.mark.parametrize("seed", range(120))
def test_the_checker_agrees_with_plain_loops(seed, make_case, monkeypatch):
    if seed % 3 == 0:  # batches as small as a large instance makes them seem
        monkeypatch.setattr(great_circle, "_CELLS_AT_ONCE", 12)
        monkeypatch.setattr(links, "_CELLS_AT_ONCE", 12)
        monkeypatch.setattr(round_trips, "_PAIRS_AT_ONCE", 4)
    case = make_case(seed)
    result, oracle = check(case.instance, case.plan), Oracle(case)
    assert result.terms == pytest.approx(oracle.terms(), rel=1e-9)
    assert result.violation_counts == oracle.violation_counts()
