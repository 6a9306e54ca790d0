import errno
import json
import os
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from popray import InputError, Plan, read_plan, write_plan, write_result
from popray.solving import folder as run_folder
from popray.solving.cdn.result import Routed

PLAN = Plan(
    pa.table({"content": ["film"], "server": ["rio"], "first_period": [0], "last_period": [1]}),
    pa.table({"request": ["a"], "server": ["rio"], "period": [0], "fraction": [0.5]}),
)


@dataclass
class Solved:
    cost: float
    plan = PLAN
    trace = pa.table({"seconds": [0.25]})

    def summary(self):
        return {"format": 1, "cost": self.cost}

    _folder_kind, _write = Routed._folder_kind, Routed._write


def snapshot(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def saved_cost(folder):
    return json.loads((folder / "summary.json").read_text())["cost"]


def test_a_run_is_its_tables_its_trace_and_its_summary(tmp_path):
    folder = tmp_path / "not" / "there"
    summary = write_result(Solved(7), folder)
    assert set(os.listdir(folder)) == {
        "placement.parquet",
        "deliveries.parquet",
        "trace.parquet",
        "summary.json",
    }
    assert json.loads((folder / "summary.json").read_text()) == summary
    assert read_plan(folder).deliveries.to_pylist() == PLAN.deliveries.to_pylist()
    assert pq.read_table(folder / "trace.parquet").to_pydict() == {"seconds": [0.25]}


def test_an_earlier_run_is_kept_without_force(tmp_path):
    write_result(Solved(7), tmp_path)
    with pytest.raises(InputError, match="--force"):
        write_result(Solved(5), tmp_path)
    assert saved_cost(tmp_path) == 7


def test_force_leaves_no_table_of_the_other_format(tmp_path):
    write_result(Solved(7), tmp_path)
    write_result(Solved(5), tmp_path, format="csv", force=True)
    assert set(os.listdir(tmp_path)) == {"placement.csv", "deliveries.csv", "trace.parquet", "summary.json"}
    assert saved_cost(tmp_path) == 5


@pytest.mark.parametrize(
    "fill",
    [
        lambda folder: (folder / "thesis.tex").write_text("mine"),
        lambda folder: (folder / "summary.json").write_text('{"format": 1, "cost": 3}'),
        lambda folder: (folder / "summary.json").write_bytes(b"\xff not JSON"),
        lambda folder: (folder / "placement.parquet").mkdir(),
        lambda folder: write_plan(PLAN, folder, "csv"),
        lambda folder: (write_result(Solved(7), folder), (folder / "notes.txt").write_text("mine")),
    ],
    ids=["a file", "another summary", "not a summary", "a subfolder", "a user's plan", "a run with notes"],
)
def test_a_folder_that_holds_something_else_survives_force(tmp_path, fill):
    fill(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="never overwrites"):
        write_result(Solved(5), tmp_path, force=True)
    assert snapshot(tmp_path) == before


def test_a_detour_in_the_path_does_not_hide_what_a_folder_holds(tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    with pytest.raises(InputError, match="never overwrites"):
        write_result(Solved(5), tmp_path / "absent" / "..", force=True)


def test_a_full_disk_leaves_the_earlier_run_whole(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_result(Solved(7), tmp_path)
    before = snapshot(tmp_path)
    monkeypatch.setattr(run_folder, "write_table", full)
    with pytest.raises(OSError, match="No space"):
        write_result(Solved(5), tmp_path, format="csv", force=True)
    assert snapshot(tmp_path) == before


def test_a_failed_write_leaves_no_new_folder(tmp_path):
    with pytest.raises(InputError, match="xlsx"):
        write_result(Solved(7), tmp_path / "run", format="xlsx")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(
    "name", ["file", "file/inside", "new/" + "x" * 300], ids=["file", "in a file", "long"]
)
def test_an_unusable_target_is_found_before_any_work(tmp_path, name):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="cannot write to"):
        run_folder.RUN.check(tmp_path / name, force=True)
    assert os.listdir(tmp_path) == ["file"]


def test_checking_a_target_makes_nothing(tmp_path):
    run_folder.RUN.check(tmp_path / "a" / "b", force=False)
    assert os.listdir(tmp_path) == []


def test_runs_of_the_same_second_get_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run_folder.time, "strftime", lambda _: "noon")
    assert [run_folder.new_run_folder("demo").name for _ in range(3)] == [
        "demo-noon",
        "demo-noon-2",
        "demo-noon-3",
    ]
