"""A run has a valid plan long before its first plan is finished."""

import pytest

import popray
from popray.cdn.initial import first_plan

RUN = {"deterministic": True, "max_subproblems": 4, "workers": 1, "seed": 1}


@pytest.fixture(scope="module")
def instance():
    return popray.generate(
        24, seed=2, family="tight", periods=8, requests_per_server=30, bandwidth_factor=0.5
    )


def interrupt(*_, **__):
    raise KeyboardInterrupt


def test_the_trace_begins_with_drafts_and_its_cost_never_rises(instance):
    result = popray.solve(instance, **RUN)
    events, costs = result.trace["event"].to_pylist(), result.trace["cost"].to_pylist()
    start = events.index("start")
    assert set(events[:start]) == {"draft"}
    assert costs[0] > costs[start] == result.start_cost
    assert costs[: start + 1] == sorted(costs[: start + 1], reverse=True)


@pytest.mark.parametrize("step", ["estimate_shortage", "route_quickly"])
def test_an_interrupted_first_plan_leaves_its_draft_and_resumes_to_the_same_end(instance, tmp_path, step):
    whole = popray.solve(instance, **RUN)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(first_plan, step, interrupt)
        cut = popray.solve(instance, checkpoint=tmp_path / "run.npz", **RUN)
    assert cut.stop == "interrupted"
    assert popray.check(instance, cut.plan).cost == pytest.approx(whole.trace["cost"][0].as_py())
    resumed = popray.solve(instance, checkpoint=tmp_path / "run.npz", resume=True, **RUN)
    assert (resumed.start_cost, resumed.cost) == (whole.start_cost, whole.cost)


def test_a_run_that_is_resumed_with_no_time_keeps_its_draft(instance, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(first_plan, "estimate_shortage", interrupt)
        cut = popray.solve(instance, checkpoint=tmp_path / "run.npz", **RUN)
    hurried = popray.solve(instance, workers=1, time_limit=1e-9)
    resumed = popray.solve(instance, checkpoint=tmp_path / "run.npz", resume=True, workers=1, time_limit=1e-9)
    assert popray.check(instance, hurried.plan).valid
    assert resumed.cost == pytest.approx(cut.cost)
    assert cut.cost < hurried.cost
