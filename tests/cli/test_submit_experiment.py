"""`submit -- experiment` against a stand-in head that really runs each job, in this process."""

import csv
import io
import json
import shutil
import signal
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

import popray
from popray.cli import main
from popray.experiments import tasks

STUDY = """
seeds = [1, 2]
marks = [100]

[instances]
"the day's" = "../cities"
made-up = { servers = 4, periods = 3, seed = 1 }

[defaults]
max_subproblems = 2

[settings]
paper = { preset = "paper", r = 2, seeds = [7] }
warm = { start = "../from-rio", instances = ["the day's"] }
"=plain" = {}
"""


@pytest.fixture
def faults():
    """What the run of a seed raises."""
    return {}


@pytest.fixture
def made(monkeypatch, faults):
    """The seeds of the runs made so far."""
    seeds, run = [], tasks.RunTask.__call__

    def watched(task):
        if fault := faults.get(task.settings.seed):
            raise fault
        seeds.append(task.settings.seed)
        return run(task)

    monkeypatch.setattr(tasks.RunTask, "__call__", watched)
    return seeds


@pytest.fixture
def submit(cli, head, cities, tmp_path_factory):
    def run_job():
        disk, shipped, head.shipped = tmp_path_factory.mktemp("head"), head.shipped, {}
        head.sent = {name: data for name, data in shipped.items() if not name.startswith("popray/")}
        for name, data in head.sent.items():
            (disk / name).parent.mkdir(exist_ok=True)
            (disk / name).write_bytes(data)
        spec = json.loads(shipped["order.json"])
        job_folder = disk / "logs/popray" / spec["id"]
        words = [word.replace("--address=auto", "--workers=1") for word in spec["words"]]
        with chdir(disk), redirect_stdout(io.StringIO()) as reply, redirect_stderr(io.StringIO()) as log:
            status = main([*words, f"--out={spec['out'] or job_folder / 'out'}", "--json"])
        head.files = contents(job_folder) | {"reply.json": reply.getvalue().encode()}
        head.log = log.getvalue()
        head.state |= {"status": "FAILED" if status else "SUCCEEDED", "driver_exit_code": status}

    head.on_start = run_job
    return lambda line, *words, flags="": cli(
        f"submit --address {head.url} {flags} -- experiment {line}", *words
    )


@pytest.fixture
def job(cli, head):
    return lambda action, flags="": cli(
        f"job {action} {head.request['submission_id']} --address {head.url} {flags}"
    )


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def rows(folder):
    with open(f"{folder}/runs.csv", encoding="utf-8-sig") as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


def seeds_in(folder, status="done"):
    return [int(row["seed"]) for row in rows(folder) if row["status"] == status]


def test_a_file_with_folders_starts_and_recipes_comes_back_as_if_it_had_run_here(cli, submit, from_rio):
    Path("files").mkdir()
    Path("files/study.toml").write_text(STUDY)
    assert cli("experiment files/study.toml --format csv --workers 1 --out out").status == 0
    Path("out").rename("local")
    ran = submit("files/study.toml --format csv --out out", flags="--json")
    assert (ran.status, ran.json["done"], ran.json["folder"]) == (0, 8, "out")

    here, fetched = contents("local"), contents("out")
    assert here.keys() == fetched.keys()
    assert rows("out") == rows("local")
    times = {"seconds": None, "usage": None}
    for name in here:
        if name.endswith("summary.json"):
            ours = json.loads(here[name]) | {"job": ran.json["job"]}
            assert json.loads(fetched[name]) | times == ours | times
        elif name.startswith(("runs/", "best/", "instances/", "experiment")) and "trace" not in name:
            assert fetched[name] == here[name], name
    assert popray.check("out/instances/made-up", "out/best/made-up").valid


def test_folders_and_uris_keep_their_names_and_a_start_travels_once(submit, head, cities, from_rio):
    far = shutil.copytree(cities, cities.with_name("far"))
    shutil.copytree(cities, "a/it's")
    assert submit("--seed 4 --start from-rio --out out cities a/it's", far.as_uri()).status == 0
    starts = {row["instance"]: float(row["start_cost"]) for row in rows("out")}
    assert starts == pytest.approx({"cities": 1000, "it's": 1000, "far": 1000})
    assert {name.split("/")[0] for name in head.sent if "/" in name} == {"instance", "instance-2", "start"}


def test_the_same_command_makes_only_the_missing_runs_and_uploads_no_plan(cli, submit, head, made):
    cli("experiment cities --seeds 1,2,9 --workers 1 --out out")
    Path("out/notes.txt").write_text("mine")
    before = {name: data for name, data in contents("out").items() if name.startswith(("runs/", "notes"))}
    made.clear()
    ran = submit("cities --seeds 1-4 --out out", flags="--json")
    assert (made, ran.status, ran.json["done"], ran.json["reused"]) == ([3, 4], 0, 4, 2)
    assert "4 done" in ran.err
    assert not [name for name in head.sent if "placement" in name]
    assert before.items() <= contents("out").items()

    assert submit("cities --seeds 1-4 --out out").status == 0
    assert cli("experiment cities --seeds 1-4 --workers 1 --out out").status == 0
    assert (made, seeds_in("out")) == ([3, 4], [1, 2, 3, 4])


@pytest.mark.parametrize("flags", ["", "--resume"])
def test_a_change_is_noticed_before_anything_is_sent_and_force_replaces_its_runs(
    cli, submit, head, cities, made, flags
):
    cli("experiment cities --seeds 1,2 --workers 1 --out out")
    before = contents("out")
    assert "r was the default and is 2" in submit(f"cities --seeds 1,2 --r 2 --out out {flags}").err
    servers = cities / "servers.csv"
    servers.write_text(servers.read_text().replace("800", "900"))
    ran = submit(f"cities --seeds 1,2 --out out {flags}")
    assert (ran.status, head.request, head.shipped, contents("out")) == (2, None, {}, before)
    assert "the instance 'cities' has changed" in ran.err

    assert submit(f"cities --seeds 1,2 --out out --force {flags}").status == 0
    assert cli("experiment cities --seeds 1,2 --workers 1 --out out").status == 0
    assert made == [1, 2, 1, 2]


def test_a_change_at_a_uri_is_noticed_by_the_cluster_and_nothing_here_is_touched(submit, head, cities, made):
    assert submit("--seeds 1 --out out", cities.as_uri()).status == 0
    assert submit("--seeds 1,2 --out out", cities.as_uri()).status == 0
    before, head.request = contents("out"), None
    assert (submit("--seeds 1,2 --r 2 --out out", cities.as_uri()).status, head.request) == (2, None)
    servers = cities / "servers.csv"
    servers.write_text(servers.read_text().replace("800", "900"))
    ran = submit("--seeds 1-3 --out out", cities.as_uri())
    assert (ran.status, made, contents("out")) == (2, [1, 2], before)
    assert "failed: --out holds 2 finished runs from before a change: the instance 'cities'" in ran.err


def test_failed_runs_exit_with_1_and_are_tried_again(submit, job, made, faults):
    faults[2] = ZeroDivisionError("in the worker")
    ran = submit("cities --seeds 1-3 --out out")
    assert (ran.status, seeds_in("out"), seeds_in("out", "failed")) == (1, [1, 3], [2])
    assert "cities, popmusic, seed 2: ZeroDivisionError: in the worker" in ran.out
    assert "Traceback" in Path("out/runs/cities/popmusic/seed-2.error.txt").read_text()
    assert "1 of its runs failed, the first with: ZeroDivisionError" in job("status").out

    faults.clear()
    assert (submit("cities --seeds 1-3 --out out").status, made) == (0, [1, 3, 2])
    assert not Path("out/runs/cities/popmusic/seed-2.error.txt").exists()


def test_ctrl_c_stops_the_job_and_brings_the_runs_that_ended(submit, job, head, made, faults, monkeypatch):
    def go_on_running(run_job=head.on_start):
        run_job()
        head.state |= {"status": "RUNNING", "driver_exit_code": None}

    faults[3], head.on_start = KeyboardInterrupt, go_on_running
    monkeypatch.setattr("popray.submitting.job.time.sleep", lambda _: signal.raise_signal(signal.SIGTERM))
    ran = submit("cities --seeds 1-4 --out out")
    assert (ran.status, head.state["status"], seeds_in("out")) == (130, "STOPPED", [1, 2])
    assert "2 of 4 done" in ran.out
    assert (job("fetch", "--out again").status, seeds_in("again")) == (130, [1, 2])


def test_a_job_that_is_killed_gives_its_error_and_the_runs_that_ended(submit, job, head, made, faults):
    faults[3] = KeyboardInterrupt
    submit("cities --seeds 1-4 --out out", flags="--detach")
    head.files["reply.json"] = b""
    head.state |= {"driver_exit_code": -9, "message": "exit code -9"}
    ran = job("fetch")
    assert (ran.status, seeds_in("out")) == (1, [1, 2])
    assert "exit code -9\n" in ran.err
    assert "out has 2 of 4 runs" in ran.err


def test_a_running_job_gives_its_whole_runs_and_a_later_fetch_only_the_others(submit, job, head):
    assert submit("cities --seeds 1-3 --out out", flags="--detach").status == 0
    whole, ended = head.files, dict(head.state)
    head.state |= {"status": "RUNNING", "driver_exit_code": None}
    head.files = {}
    early = job("fetch")
    assert (early.status, Path("out").exists()) == (1, False)
    assert "is running, and has no tables yet" in early.err

    head.files = {name: data for name, data in whole.items() if "seed-3/summary" not in name}
    ran = job("fetch")
    assert (ran.status, seeds_in("out")) == (1, [1, 2])
    assert "is still running" in ran.out

    head.files, head.state = whole, ended
    head.instead["seed-1"] = 500, b"fetched twice"
    assert (job("fetch").status, seeds_in("out")) == (0, [1, 2, 3])


def test_a_download_that_is_cut_short_leaves_whole_runs_and_the_way_back(submit, job, head):
    head.instead["seed-2%2Fdeliveries"] = 200, b"half", 100
    ran = submit("cities --seeds 1-3 --out out")
    assert ran.status == 1
    assert "To get its results: popray job fetch" in ran.err
    assert [path.name for path in Path("out/runs/cities/popmusic").iterdir()] == ["seed-1"]
    head.instead.clear()
    assert (job("fetch").status, seeds_in("out")) == (0, [1, 2, 3])


def test_a_fetch_replaces_other_runs_only_with_force_and_other_files_never(cli, submit, job):
    submit("cities --seeds 1 --out out", flags="--detach")
    cli("experiment cities --seeds 1 --r 2 --workers 1 --out out")
    before = contents(".")
    for flags, told in [("", "r was 2 and is the default"), ("--out cities --force", "never overwrites")]:
        ran = job("fetch", flags)
        assert (ran.status, contents(".")) == (2, before)
        assert told in ran.err
        assert "The results stay on the cluster: popray job fetch" in ran.err
    assert job("fetch", "--force").status == 0
    assert "job" in json.loads(Path("out/best/cities/summary.json").read_text())


def test_without_out_the_results_go_to_a_new_folder_under_runs(submit):
    folder = submit("cities --seeds 1", flags="--json").json["folder"]
    assert (folder.startswith("runs/cities-"), seeds_in(folder)) == (True, [1])


def test_an_experiment_at_a_uri_is_written_and_continued_by_the_cluster(submit, made, faults, tmp_path):
    out = (tmp_path / "far").as_uri()
    faults[2] = ZeroDivisionError()
    first = submit("cities --seeds 1-3 --out", out, flags="--json")
    assert (first.status, first.json["failed"], first.json["folder"]) == (1, 1, out)
    faults.clear()
    assert (submit("cities --seeds 1-3 --out", out).status, made) == (0, [1, 3, 2])
    assert json.loads(Path("far/best/cities/summary.json").read_text())["instance"] == "cities"


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("cities absent", "absent does not exist"),
        ("absent.toml", "cannot read absent.toml"),
        ("cities --seeds 3-1", "rising ranges"),
        ("cities --start absent", "absent does not exist"),
        ("file:///far --start absent", "absent does not exist"),
        ("cities --out cities", "never overwrites"),
        ("cities --address auto", "remove its --address"),
        ("cities --workers 0", "workers"),
        ("cities --resume", "give it as --out"),
    ],
)
def test_a_mistake_is_found_before_anything_is_sent(submit, head, line, told):
    ran = submit(line)
    assert (ran.status, head.shipped, head.request) == (2, {}, None)
    assert told in ran.err


@pytest.mark.usefixtures("submit")
def test_a_tradeoff_comes_back_with_a_point_for_each_value(cli, head):
    ran = cli(f"submit --json --address {head.url} -- tradeoff cities --values 0.1,10 --out curve")
    assert ran.status == 0
    assert [point["value"] for point in ran.json["points"]] == [0.1, 10]


@pytest.mark.usefixtures("submit")
def test_a_pmedian_is_sent_with_its_candidates(cli, head):
    Path("homes.csv").write_text("id,x,y\na,0,0\nb,8,0\n")
    Path("schools.csv").write_text("id,x,y\nnear,4,3\nfar,50,50\n")
    line = "pmedian homes.csv --candidates schools.csv -p 1 --out sites"
    ran = cli(f"submit --json --address {head.url} -- {line}")
    assert (ran.status, ran.json["medians"], ran.json["cost"]) == (0, ["near"], pytest.approx(10))
