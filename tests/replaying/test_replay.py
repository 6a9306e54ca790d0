"""`popray.replay` as a whole: that it is the loop a user can run, its reference values, and its report."""

import json
import re
from datetime import UTC, datetime

import pytest

import popray
from benchmarks.samples.drifting_log import drifting_log
from popray import InputError
from popray.reporting.replay_text import verdict
from tests.replaying.logs import START, log_of, rows_of, saved
from tests.replaying.pricing import events_of

SMALL = log_of(*((600 * n, ["FRA", "JFK"][n % 2], f"c{n % 3}", 1) for n in range(30)))
# Computed apart from popray, in MB × ms.
REFERENCE = {
    "web": (5, {"lru": 215_098, "lru-nearest": 140_938, "s3fifo": 200_540, "s3fifo-nearest": 137_782}),
    "news": (40, {"lru": 52_017_137, "s3fifo-nearest": 19_207_075}),
}


def test_its_pushes_are_those_of_forecast_solve_and_export(tmp_path):
    log = drifting_log(days=0.5, requests_per_hour=600, contents_per_day=60)
    path, options = saved(log, tmp_path), {"disk": 80, "origin": "GRU", "push_price": 0.5}
    replay = popray.replay(
        path, tmp_path / "out", policy="popray", warm_up=0, every="2h", between_plans="lru", **options
    )
    now, events = START + 8 * 3600, events_of(replay.folder, "popray")
    served = sum(row[0] < now for row in rows_of(log))
    held, at_the_plan = set(), [event for event in events if event[0] == served]
    own_keep = max((n + 1 for n, event in enumerate(at_the_plan) if event[1] == "keep"), default=0)
    for _, action, *replica in [event for event in events if event[0] < served] + at_the_plan[:own_keep]:
        (held.remove if action == "drop" else held.add)(tuple(replica))

    table = dict(zip(("server", "content"), map(list, zip(*held, strict=True)), strict=True))
    until = datetime.fromtimestamp(now, UTC)
    made = popray.forecast(path, until=until, horizon=0, period="2h", held=table, spare=True, **options)
    plan = popray.solve(made.instance, max_subproblems=0, workers=1).plan
    changes = popray.export(made.instance, plan).changes.to_pylist()
    pushes = {(row["server"], row["content"]) for row in changes if row["action"] == "push"}
    assert len(pushes) > 3
    assert pushes == {event[2:] for event in at_the_plan if event[1] == "push"}


@pytest.mark.parametrize("trace", REFERENCE)
def test_the_caches_give_the_reference_values(reference, tmp_path, trace):
    folder, (disk, totals) = reference.parent / "public/traces", REFERENCE[trace]
    sites = folder / f"{trace}-sites.csv"
    replay = popray.replay(
        folder / f"{trace}.parquet", tmp_path / "out", policy=totals, sites=sites, disk=disk
    )
    for name, total in totals.items():
        assert replay.policies[name]["total"] == pytest.approx(total, rel=1e-5 if "lru" in name else 1e-3)


def test_a_users_forecast_is_asked_at_each_plan_and_followed(tmp_path):
    asked = []

    def demand(now):
        asked.append(now.timestamp() - START)
        return {"content": ["c0", "unseen"], "site": ["JFK", "JFK"], "count": [1000, 2000], "size_mb": [1, 1]}

    options = {"policy": "popray", "warm_up": 0, "disk": 10, "origin": "GRU", "demand": demand}
    replay = popray.replay(saved(SMALL, tmp_path), tmp_path / "out", **options)
    assert asked == [3600, 7200, 10_800, 14_400]
    assert "unseen" not in {event[3] for event in events_of(replay.folder, "popray")}
    assert replay.policies["popray"]["forecast"] is None


@pytest.mark.parametrize(
    ("totals", "first"),
    [
        (
            {"lru": 90, "s3fifo": 80, "greedy": 70, "popray": 100},
            "A cache is enough.* 25.0% more than s3fifo",
        ),
        ({"lru": 100, "greedy": 72, "popray": 90}, "greedy, a cache .* wins .* 20.0% less than popray"),
        (
            {"lru": 100, "greedy": 95, "popray": 90},
            "Planning pays.* 10.0% less than the best ordinary cache, lru",
        ),
        ({"lru": 0, "popray": 0}, "A cache is enough.* the same as lru"),
        ({"lru": 5, "s3fifo": 4}, "s3fifo costs 4.00, the least"),
    ],
)
def test_the_verdict_begins_with_a_cache_that_wins(totals, first):
    assert re.match(first, verdict({name: {"total": total} for name, total in totals.items()})[0])


def test_the_report_has_every_figure_and_keeps_names_as_text(tmp_path):
    name = "<script>alert(1)</script> $x^$"
    (sites := tmp_path / "sites.csv").write_text(f"site,latitude,longitude\n{name},0,0\nb,0,50\n")
    log = log_of(*((600 * n, [name, "b"][n % 2], f"c{n % 3}", 1) for n in range(30)))
    replay = popray.replay(saved(log, tmp_path), tmp_path / "out", sites=sites, disk=2, warm_up="1h")
    page, *figures = popray.report(replay.folder, figures=tmp_path / "figures")
    text = page.read_text()
    assert "<script>alert" not in text
    assert "&lt;script&gt;alert(1)" in text
    assert text.index(verdict(replay.policies)[0][:15]) < text.index("<table")
    assert {one.stem for one in figures} == {"totals", "cost-over-time", "saving-so-far", "forecast-error"}

    popray.replay(saved(SMALL, tmp_path), replay.folder, policy="lru", disk=2, warm_up=0, force=True)
    assert {path.name for path in replay.folder.iterdir()} == {"lru", "periods.parquet", "replay.json"}
    assert "lru costs" in popray.report(replay.folder)[0].read_text()


@pytest.mark.parametrize(("change", "message"), [({"format": 99}, "format"), ({"policies": 3}, "damaged")])
def test_a_later_or_damaged_replay_is_refused(tmp_path, change, message):
    replay = popray.replay(saved(SMALL, tmp_path), tmp_path / "out", policy="lru", disk=2, warm_up=0)
    (replay.folder / "replay.json").write_text(json.dumps(replay.summary() | change, indent=2))
    with pytest.raises(InputError, match=message):
        popray.report(replay.folder)


def test_a_users_file_in_a_policys_folder_is_never_replaced(tmp_path):
    path, options = saved(SMALL, tmp_path), {"policy": "lru", "disk": 2, "warm_up": 0, "force": True}
    (notes := popray.replay(path, tmp_path / "out", **options).folder / "lru/notes.txt").write_text("mine")
    with pytest.raises(InputError):
        popray.replay(path, tmp_path / "out", **options)
    assert notes.read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "lfu"}, "The policies are lru"),
        ({"warm_up": "1d"}, "shorter --warm-up"),
        ({"every": "0"}, "--every"),
        ({"push_price": float("nan")}, "--push-price"),
        ({"top": 10}, "no option named 'top'"),
        ({"time_limit": 1, "deterministic": True}, "depends on the clock"),
        ({"demand": {"count": [1]}}, "must be a function"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_folder(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        popray.replay(saved(SMALL, tmp_path), tmp_path / "out", **{"warm_up": 0} | options)
    assert [path.name for path in tmp_path.iterdir()] == ["log.parquet"]
