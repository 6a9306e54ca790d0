from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import popray
from popray import plots
from popray.cdn.model.instance import Latency
from popray.reporting import loads
from popray.reporting.network_view import network_view
from popray.reporting.rankings import bottlenecks, worst_sites
from popray.reporting.replica_timelines import ReplicaTimelines
from popray.reporting.server_layout import layout_of
from tests.reporting.conftest import ODD


@pytest.fixture(scope="module")
def run(folder):
    return plots.Run(folder / "plan")


@pytest.fixture(scope="module")
def large():
    instance = popray.generate(150, seed=1, periods=100, requests_per_server=30, latency="coordinates")
    return plots.Run(popray.solve(instance, method="lru"), instance)


def test_the_rankings_match_arithmetic_by_hand(run):
    assert worst_sites(run) == [(ODD, 4, 50, 0.5, 0), ("rio", 1, 0, 0, 0)]
    assert bottlenecks(run) == [(ODD, 8, 1, pytest.approx(1150 / 4))]


def test_a_little_more_bandwidth_saves_what_its_price_says():
    instance = popray.generate(8, seed=2, family="tight", periods=6)
    result = popray.solve(instance, workers=1, max_subproblems=0)
    found = bottlenecks(plots.Run(result, instance))[0]
    more = instance.servers.bandwidth_mbps + 1e-3 * (np.array(instance.servers.name) == found.server)
    wider = replace(instance, servers=replace(instance.servers, bandwidth_mbps=more))
    assert (result.cost - popray.route(wider, result.plan).cost) / 1e-3 == pytest.approx(
        found.saving_per_mbps, 1e-3
    )


def test_the_heat_map_holds_each_servers_share(run):
    ax = plots.bandwidth_use(run, Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == [ODD, "rio"]
    assert np.allclose(ax.images[0].get_array(), [[0, 1, 0], [0, 60 / 6000, 10 / 6000]])


def test_the_band_reaches_from_the_best_seed_to_the_worst(study):
    ax = plots.cost_bands(study, Figure().subplots(), instance="made")
    costs = [row["cost"] for row in study.runs.to_pylist() if row["instance"] == "made"][:2]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(np.mean(costs))
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(min(costs))


def test_a_large_run_is_summarised_and_loses_no_megabyte(large):
    view, timelines = network_view(large), ReplicaTimelines(large)
    assert len(view.names) < 150
    assert (view.sent @ np.diff(view.starts)).sum() / 1000 == pytest.approx(
        large.checked.service["delivered_gb"]
    )
    assert loads.disk_use(large).shares.shape == (loads.BANDS, loads.MAX_STEPS)
    timeline = timelines.of(timelines.most_requested(1)[0])
    assert timeline.is_by_region
    assert 0 < timeline.held.max() <= 1


def test_with_no_coordinates_distances_in_the_plane_are_the_round_trips(large):
    points = np.random.default_rng(0).uniform(0, 100, (150, 2))
    source, target = (ends.astype(np.int32) for ends in np.triu_indices(150, 1))
    rtt = np.hypot(*(points[source] - points[target]).T)
    nowhere = replace(large.instance.servers, latitude=np.full(150, np.nan))
    table = Latency(source, target, rtt, np.full_like(source, -1))
    drawn, is_map = layout_of(replace(large.instance, servers=nowhere, latency=table))
    assert not is_map
    assert np.allclose(np.hypot(*(drawn[source] - drawn[target]).T), rtt)


def test_a_period_or_content_that_is_not_there_is_refused(run):
    with pytest.raises(popray.InputError, match="0 to 2"):
        plots.network(run, Figure().subplots(), period=3)
    with pytest.raises(popray.InputError, match='did you mean "film"'):
        plots.content(run, Figure().subplots(), name="flim")


def test_no_marker_of_time_against_size_is_cut_off(study):
    close = plots.Study(study)
    for row in close.done:  # so close together that a margin of their range is almost nothing
        row.update(servers=row["servers"] + 1000, seconds=0.0 if row["setting"] == "caches" else 60.0)
    ax = plots.time_against_size(close, Figure().subplots())
    assert ax.get_xlim() == pytest.approx((0, 1.05 * 1004))
    assert ax.get_ylim() == pytest.approx((0, 1.05 * 60))
    assert [line.get_clip_on() for line in ax.lines] == [False, False]


def test_the_map_names_its_servers_as_text(run):
    ax = plots.network(run, (figure := Figure()).subfigures().subplots())
    figure.draw_without_rendering()  # mathtext would refuse the odd name
    assert {text.get_text() for text in ax.texts} - {""} == {"rio", ODD}


def test_on_a_crowded_map_the_busiest_are_named_and_no_names_overlap(large):
    ax, view = plots.network(large, Figure((7, 3.8), layout="constrained").subplots()), network_view(large)
    ax.figure.draw_without_rendering()
    boxes = {text.get_text(): Text.get_window_extent(text) for text in ax.texts if text.get_text()}
    assert next(iter(boxes)) == view.names[view.sent[:, view.busiest_step].argmax()]
    assert len(boxes) > 20
    assert not any(one.overlaps(other) for one, other in combinations(boxes.values(), 2))
    assert all(ax.bbox.count_contains(box.corners()) == 4 for box in boxes.values())
