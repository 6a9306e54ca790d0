"""`inventory` and `apply` on folders."""

import json
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import popray
from popray import InputError, PoprayError
from popray.applying.stores import Store
from popray.cli import main
from popray.common.locks import alone_in
from tests.applying.sites import Sites, outcomes, put, snapshot
from tests.replaying.logs import log_of, saved

FILES = {"a": b"a" * 100, "b": b"b" * 100, "c": b"c" * 100, "d/e f.mp4": b"e" * 50}


@pytest.fixture
def sites(tmp_path):
    return Sites(tmp_path, FILES, x=200, y=200)


def only(*names):
    return {name: FILES[name] for name in names}


def test_without_yes_nothing_changes_and_the_steps_are_those_that_yes_takes(sites):
    sites.apply("push x /a", "push x /b")
    actions = sites.plan("drop x /a", "hold x /b", "push x /c", "push y /a x", "keep y /b")
    before, shown = snapshot(sites.folder), popray.apply(actions, sites.file)
    assert snapshot(sites.folder) == before
    assert shown.summary() | {"applied": True} == popray.apply(actions, sites.file, yes=True).summary()
    assert (sites["x"], sites["y"], sites["origin"]) == (only("b", "c"), only("a"), FILES)
    assert popray.apply(actions, sites.file, yes=True).counts()["copy"] == 0


def test_full_disks_swap_their_files_and_are_never_overfull(sites, monkeypatch):
    sites.apply("push x /a", "push x /b", "push y /c", "push y /d/e%20f.mp4")
    write, fullest = Store.write, []

    def watched(store, path, chunks, check=lambda: None):
        def measure():
            files = [one for one in store.location.rglob("*") if one.is_file() and one.suffix != ".json"]
            fullest.append(sum(one.stat().st_size for one in files))
            check()

        return write(store, path, chunks, measure)

    monkeypatch.setattr(Store, "write", watched)
    changes = (
        "drop x /a",
        "hold x /b",
        "push x /c y",
        "drop y /c",
        "drop y /d/e%20f.mp4",
        "push y /a x",
        "push y /b x",
    )
    assert not sites.apply(*changes, parallel=1).failed
    assert (sites["x"], sites["y"], max(fullest)) == (only("b", "c"), only("a", "b"), 200)
    assert not (sites.folder / "y/d").exists()


def test_a_file_is_handed_over_before_it_is_dropped_and_stays_if_that_fails(sites):
    sites.apply("push x /a", "push x /b")
    (sites.folder / "y/b").mkdir()
    applied = sites.apply("drop x /a", "drop x /b", "push y /a x", "push y /b x")
    assert [step.source for step in applied.steps if (step.action, step.content) == ("copy", "/a")] == ["x"]
    assert (sites["x"], sites["y"], outcomes(applied)["delete", "x", "/b"]) == (only("b"), only("a"), "left")


def test_what_does_not_fit_fails_and_the_rest_is_done(sites):
    put(sites.folder / "x", {"mine": b"?" * 60})
    applied = sites.apply("push x /a", "push x /b", "push y /b")
    assert [(step.server, step.content) for step in applied.failed] == [("x", "/b")]
    assert (set(sites["x"]), sites["y"]) == ({"mine", "a"}, only("b"))


def test_only_what_was_pushed_or_kept_is_deleted_unless_it_is_adopted(sites):
    put(sites.folder / "y", only("a"))
    sites.apply("hold y /a", "keep y /b", "push x /a", "push x /b")
    put(sites.folder / "y", only("b"))
    put(sites.folder / "x", {"b": b"someone's own"})
    drops = "drop y /a", "drop y /b", "drop x /a", "drop x /b"
    assert not sites.apply(*drops).failed
    assert (sites["x"], sites["y"]) == ({"b": b"someone's own"}, only("a"))
    sites.apply(*drops, adopt=True)
    assert sites["x"] == sites["y"] == {}


def test_a_keep_that_was_withdrawn_gives_no_right_to_a_later_file(sites):
    sites.apply("keep x /a")
    sites.apply()
    put(sites.folder / "x", only("a"))
    sites.apply("drop x /a")
    assert sites["x"] == only("a")


def test_a_file_kept_since_the_inventory_makes_way_only_if_it_must(sites):
    sites.apply("keep x /a", "keep y /a")
    for name in "xy":
        put(sites.folder / name, only("a"))
    sites.apply("push x /b", "push x /c", "push y /b")
    assert (sites["x"], sites["y"]) == (only("b", "c"), only("a", "b"))


def test_the_last_copy_stays(sites):
    sites.apply("push x /a", "push y /a")
    (sites.folder / "origin/a").unlink()
    assert sorted(outcomes(sites.apply("drop x /a", "drop y /a")).values()) == ["done", "left"]
    assert sites["x"] | sites["y"] == only("a")


def test_anothers_file_of_the_same_name_and_size_is_no_second_copy(sites):
    sites.apply("push x /a")
    put(sites.folder / "y", {"a": b"?" * 100})
    (sites.folder / "origin/a").unlink()
    assert (outcomes(sites.apply("drop x /a")), sites["x"]) == ({("delete", "x", "/a"): "left"}, only("a"))


def test_a_file_of_another_size_is_not_the_one_that_was_to_be_kept(sites):
    sites.apply("keep x /a")
    put(sites.folder / "x", {"a": b"mine"})
    sites.apply("push x /a")
    sites.apply("drop x /a")
    assert sites["x"] == {"a": b"mine"}


def test_the_origins_links_to_folders_are_followed_once(sites):
    (sites.folder / "origin/latest").symlink_to("d")
    (sites.folder / "origin/d/top").symlink_to("..")
    assert not sites.apply("push x /latest/e%20f.mp4", "push x /d/top/a").failed
    assert sites["x"] == {"latest/e f.mp4": FILES["d/e f.mp4"], "d/top/a": FILES["a"]}


def test_anothers_file_is_neither_overwritten_nor_copied_on(sites):
    put(sites.folder / "x", {"a": b"?" * 100})
    applied = sites.apply("hold x /a", "push y /a x")
    assert (sites["x"], sites["y"], len(applied.failed)) == ({"a": b"?" * 100}, only("a"), 1)


def test_a_source_that_has_rotted_is_not_copied(sites):
    sites.apply("push x /a")
    stamp = (sites.folder / "x/a").stat().st_mtime_ns
    put(sites.folder / "x", {"a": b"?" * 100})
    os.utime(sites.folder / "x/a", ns=(stamp, stamp))
    assert not sites.apply("push y /a x").failed
    assert sites["y"] == only("a")


@pytest.mark.parametrize("where", ["origin", "x"])
def test_a_copy_that_differs_from_the_origin_is_refreshed_even_on_a_full_disk(sites, where):
    sites.apply("push x /a", "push x /b")
    put(sites.folder / where, {"a": b"2" * 100})
    os.utime(sites.folder / where / "a", (1, 1))
    rows = popray.inventory(sites.file).to_pylist()
    assert {row["content"]: row["state"] for row in rows if row["server"] == "x"} == {
        "/a": "outdated",
        "/b": "current",
    }
    assert not sites.apply("hold x /a", "hold x /b").failed
    assert sites["x"]["a"] == sites["origin"]["a"]


@pytest.mark.parametrize(
    "name", ["/../y/a", "/%2e%2e/out", "//a", "/d/", "/.popray/records.json", "/a%00", "/link/a", "/d/./a"]
)
@pytest.mark.parametrize("action", ["push", "drop"])
def test_a_name_cannot_lead_outside_its_store(sites, name, action):
    put(sites.folder / "origin", {"link/a": b"new"})
    sites.apply("push y /a", "push x /b")
    (sites.folder / "x/link").symlink_to(sites.folder / "y")
    before = snapshot(sites.folder), sites["y"]
    applied = sites.apply((action, "x", name), "push x /c")
    assert len(applied.failed) == ((name, action) != ("/link/a", "drop"))
    assert (sites["y"], sites["x"]["c"]) == (before[1], FILES["c"])
    assert snapshot(sites.folder).keys() - before[0].keys() == {sites.folder / "x/c"}


def test_names_make_the_round_trip_with_their_escapes_decoded_once(tmp_path):
    files = {
        name: name.encode(errors="surrogateescape")
        for name in ("100%25", "a[1]*", "é ü?#", "=1+1", "\udcff", "a\nb")
    }
    sites = Sites(tmp_path, files, x=None)
    names = popray.inventory(sites.file)["content"].to_pylist()
    assert "/100%2525" in names
    sites.apply(*(("push", "x", name) for name in names))
    assert sites["x"] == files
    sites.apply(("drop", "x", "/a%5B1%5D*"))
    assert files.keys() - sites["x"].keys() == {"a[1]*"}


def test_the_origin_is_never_changed(sites):
    before = snapshot(sites.folder / "origin")
    assert len(sites.apply("drop origin /a", "push origin /b x", "push x /a").failed) == 2
    assert snapshot(sites.folder / "origin") == before


@pytest.mark.parametrize("store", ["origin", "origin/d", ".", "alias"])
def test_a_store_that_overlaps_the_origins_is_refused(sites, store):
    (sites.folder / "alias").symlink_to(sites.folder / "origin")
    sites.rows["x"][0] = store
    sites.save()
    with pytest.raises(InputError, match="one is inside the other"):
        sites.apply("drop x /a")


def test_an_origin_that_is_also_a_sites_store_by_another_name_loses_nothing(sites, monkeypatch):
    monkeypatch.setattr(Store, "overlaps", lambda *_: False)
    sites.rows["x"][0] = "origin"
    sites.save()
    with pytest.raises(InputError, match="may be that site's store too"):
        sites.apply("drop x /a", adopt=True)
    assert sites["origin"] == FILES


def test_a_missing_store_fails_alone_and_is_never_taken_for_an_empty_one(sites, capsys):
    (sites.folder / "x").rmdir()
    words = [str(sites.plan("push x /a", "push y /a x")), "--sites", str(sites.file), "--yes", "--json"]
    assert main(["apply", *words]) == 1
    assert json.loads(capsys.readouterr().out)["counts"]["copy"] == 1
    assert (sites["y"], (sites.folder / "x").exists()) == (only("a"), False)
    assert main(["inventory", "--sites", str(sites.file), "--out", str(sites.folder / "held.csv")]) == 1
    assert not (sites.folder / "held.csv").exists()


def test_a_disk_that_is_really_full_leaves_no_part_of_a_file(tmp_path):
    sites = Sites(tmp_path, {"small": b"s" * 1000, "large": b"l" * 3_000_000}, x=None)
    if (
        not shutil.which("mount")
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "none", tmp_path / "x"]).returncode
    ):
        pytest.skip("mounting a small disk needs root")
    try:
        assert "No space" in sites.apply("push x /large", "push x /small", parallel=1).failed[0].reason
        assert (list(sites["x"]), os.listdir(tmp_path / "x/.popray/unfinished")) == (["small"], [])
    finally:
        subprocess.run(["umount", tmp_path / "x"], check=True)


def test_the_rate_limit_is_for_all_copies_together(tmp_path):
    sites, seen = Sites(tmp_path, {name: bytes(25_000) for name in "abcd"}, x=None), []
    began = time.monotonic()
    sites.apply(*(f"push x /{name}" for name in "abcd"), rate_mbps=2, callback=seen.append)
    assert time.monotonic() - began >= 0.4  # 0.8 Mbit
    assert max(one.copies for one in seen) == 4


def test_two_runs_at_once_are_refused(sites):
    with (
        alone_in(sites.file),
        ThreadPoolExecutor(1) as other,
        pytest.raises(PoprayError, match="is at work"),
    ):
        other.submit(sites.apply, "push x /a").result()


@pytest.mark.parametrize(
    ("change", "row", "message"),
    [
        ("push z /a", None, '"z", which has no store'),
        ("shove x /a", None, 'line 2: action is "shove"'),
        ("push x /a", ["ftp://me:secret@host/a", "", ""], "line 3: the store is neither"),
        ("push x /a", ["x", "", "http://host/;"], "line 3: the url is not like"),
        ("push x /a", ["x", "", "http://host"], "the origin has none"),
    ],
)
def test_bad_input_is_explained(sites, change, row, message):
    sites.rows["x"] = row or sites.rows["x"]
    sites.save()
    with pytest.raises(InputError, match=message) as raised:
        sites.apply(change)
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("text", ['{"format": 2}', "[", '{"format": 1}'])
def test_records_that_cannot_be_read_stop_only_their_site(sites, text):
    put(sites.folder / "x", {".popray/records.json": text.encode()})
    assert [step.server for step in sites.apply("push x /a", "push y /a").failed] == ["x"]
    assert (sites["x"], sites["y"]) == ({}, only("a"))


@pytest.mark.parametrize("format", ["csv", "json", "parquet"])
def test_an_inventory_leads_through_a_forecast_and_an_export_to_the_stores(tmp_path, format):
    sites = Sites(tmp_path, FILES, FRA=100, AMS=100)
    sites.apply("push AMS /c")
    requests = [("FRA", "/a"), ("FRA", "/b"), ("FRA", "/gone"), ("FRA", "/gone")] * 200 + [("AMS", "/c")]
    log = saved(log_of(*((30 * n, *request, 1) for n, request in enumerate(requests))), tmp_path)
    held = tmp_path / "held.csv"
    assert main(["inventory", "--sites", str(sites.file), "--out", str(held)]) == 0
    instance = popray.forecast(log, sites=sites.file, origin="SYD", held=held, horizon=0).instance
    plan = popray.solve(instance, max_subproblems=0, workers=1).plan
    popray.export(instance, plan).write(tmp_path / "export", format)
    applied = popray.apply(tmp_path / "export", sites.file, yes=True)
    kept = {step.content[1:] for step in applied.steps if step.action == "keep"}
    assert (applied.failed, {*kept, *sites["FRA"], *sites["AMS"]}) == ([], {"a", "b"})


def test_a_plan_that_is_no_forecast_is_applied_period_by_period(sites):
    rows = ["0,start,/a,,origin", "0,copy,/a,origin,x", "1,copy,/a,x,y", "1,delete,/a,x,"]
    (folder := sites.folder / "export").mkdir()
    (folder / "schedule.csv").write_text("\n".join(["period,action,content,from,to", *rows]))
    with pytest.raises(InputError, match="--period"):
        popray.apply(folder, sites.file)
    for period, holders in enumerate(["", "x", "y"]):
        assert not popray.apply(folder, sites.file, period=period, yes=True).failed
        assert "".join(name for name in "xy" if sites[name]) == holders
