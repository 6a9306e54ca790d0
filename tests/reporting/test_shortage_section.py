import json
import re

import pytest
from matplotlib.figure import Figure

import popray
from popray import plots
from tests.overloaded import overloaded


@pytest.fixture
def plan(tmp_path):
    popray.write_instance(overloaded(), tmp_path / "busy")
    popray.write_result(popray.solve(tmp_path / "busy", workers=1), tmp_path / "plan")
    return tmp_path / "plan"


def first_lead(path):
    return re.sub("<.*?>", "", re.search(r'<p class="lead.*?</p>', path.read_text(encoding="utf-8"))[0])


def test_the_page_leads_with_the_shortage_even_from_an_old_summary(plan):
    summary = json.loads((plan / "summary.json").read_text())
    del summary["shortage"]
    (plan / "summary.json").write_text(json.dumps(summary))
    assert first_lead(popray.report(plan)[0]) == (
        "75.00% of demand is never served (0.03 GB). The plan is short in period 2, by 30 Mbps on average "
        "and 30 Mbps at the peak. It is short at town (20 Mbps) and hub (10 Mbps). "
        "More bandwidth is worth most at hub, where each extra Mbps saves about 199."
    )


def test_a_page_without_a_shortage_leads_with_the_cost(page):
    assert first_lead(page).startswith("The plan is valid")


def test_an_lru_plan_gets_its_prices_from_the_report(tmp_path):
    instance = overloaded()
    page = popray.report(popray.solve(instance, method="lru"), tmp_path / "page.html", instance=instance)[0]
    assert "each extra Mbps saves about 199." in first_lead(page)


def test_a_routing_that_runs_out_of_time_is_called_rough(plan, monkeypatch):
    popray.report(plan)
    assert "rough estimate" not in (plan / "report.html").read_text(encoding="utf-8").lower()
    monkeypatch.setattr("popray.reporting.run._ROUTING_SECONDS", 0.0)
    assert "rough estimate" in popray.report(plan)[0].read_text(encoding="utf-8").lower()


def test_the_figure_stacks_the_unserved_on_the_served(plan):
    served, demand = plots.shortage(plan, Figure().subplots()).patches
    assert served.get_data().values == pytest.approx([0, 0, 10])
    assert demand.get_data().values == pytest.approx([0, 0, 40])


def test_the_figure_of_a_plan_without_a_shortage_is_all_served(folder):
    served, demand = plots.shortage(folder / "plan", Figure().subplots()).patches
    assert served.get_data().values == pytest.approx([0, 4 * 30 * 8 / 60, 10 * 8 / 60])
    assert demand.get_data().values == pytest.approx(served.get_data().values)
