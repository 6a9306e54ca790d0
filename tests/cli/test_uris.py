"""Instances, plans and output folders at a URI."""

import json
import socket
import subprocess
from functools import partial
from pathlib import Path

import pyarrow.fs
import pytest

import popray
from popray.io.folders.remote import RemoteFolder
from popray.io.folders.uris import Uri, parse_location
from tests.io import s3


@pytest.fixture(scope="module")
def bucket():
    with (
        pytest.MonkeyPatch.context() as patch,
        subprocess.Popen(s3.SERVER, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server,
    ):
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield partial(s3.uri, int(server.stdout.readline()))


def files_at(uri, recursive=False):
    system, root = pyarrow.fs.FileSystem.from_uri(uri)
    found = system.get_file_info(pyarrow.fs.FileSelector(root, recursive=recursive))
    paths = (info.path for info in found if info.is_file or not recursive)
    return {path.removeprefix(f"{root}/"): system.open_input_file(path).read() for path in paths}


def test_a_run_goes_from_s3_to_s3_and_no_credential_is_shown_or_kept(cli, cities, bucket):
    instance, out = bucket("whole/cities"), bucket("whole/plan")
    popray.write_instance(popray.read_instance(cities), instance)
    solved = cli("solve --workers 1 --json --out", out, instance)
    assert (solved.status, solved.json["cost"]) == (0, pytest.approx(300))
    assert (solved.json["instance"], solved.json["folder"]) == ("s3://whole/cities", "s3://whole/plan")
    files = files_at(out)
    assert {name.split(".")[0] for name in files} == {
        "placement",
        "deliveries",
        "trace",
        "summary",
        "checkpoint",
    }
    assert json.loads(files["summary.json"]) == solved.json

    checked, refused = cli("check", instance, out), cli("solve --workers 1 --out", out, instance)
    assert (checked.status, refused.status) == (0, 2)
    assert "s3://whole/plan already holds an earlier run" in refused.err
    seen = repr([solved, checked, refused, files])
    assert s3.SECRET not in seen
    assert s3.KEY not in seen


def test_a_run_that_dies_leaves_a_checkpoint_in_s3_for_another_machine(cli, bucket, monkeypatch):
    def die(*_):
        raise MemoryError

    cli("generate --servers 12 --periods 6 --out day")
    solve = "solve day --workers 1 --deterministic --r 3 --max-subproblems"
    with monkeypatch.context() as patch:
        patch.setattr("popray.cli.destination.write_run", die)
        assert cli(f"{solve} 4 --out", bucket("lost/plan")).status == 1
    assert set(files_at(bucket("lost/plan"))) == {"checkpoint.npz"}

    resumed = cli(f"{solve} 8 --resume --json --out", bucket("lost/plan"))
    assert (resumed.status, resumed.json["notes"]) == (0, [])
    assert resumed.json["subproblems"] > 4

    cli("generate --servers 12 --periods 6 --seed 1 --out day --force")
    other = cli(f"{solve} 8 --resume --out", bucket("lost/plan"))
    assert "s3://lost/plan/checkpoint.npz belongs to another instance" in other.err


def test_an_experiment_in_s3_goes_on_from_a_partial_one_and_ends_as_a_local_one(cli, cities, bucket):
    out, instances = bucket("many/out"), {"cities": cities, "made-up": {"servers": 4, "periods": 3}}
    options = {"seeds": "1-2", "workers": 1, "preset": "paper", "max_subproblems": 2}
    part = popray.experiment(instances, out, callback=lambda progress: progress.done == 1, **options)
    assert 0 < part.missing < 4
    whole, local = (popray.experiment(instances, place, **options) for place in (out, "local"))
    assert whole.summary()["reused"] == 4 - part.missing
    assert whole.runs.drop("seconds") == local.runs.drop("seconds")
    assert whole.traces()["cost"] == local.traces()["cost"]
    assert popray.check(bucket("many/out/instances/made-up"), bucket("many/out/best/made-up")).valid

    files = files_at(out, recursive=True)
    here = [path.relative_to("local").as_posix() for path in Path("local").rglob("[!.]*") if path.is_file()]
    assert sorted(files) == sorted(here)
    changed = cli("experiment cities --seeds 1 --preset paper --workers 1 --out", out)
    assert (changed.status, files_at(out, recursive=True)) == (2, files)
    assert "s3://many/out holds 1 finished run from before a change" in changed.err
    assert s3.SECRET not in repr([whole, whole.summary(), changed, files])


def test_an_experiment_in_s3_retries_a_failed_run_but_not_one_that_it_cannot_read(
    cli, cities, bucket, monkeypatch
):
    def cut(remote, name, target, download=RemoteFolder.download):
        if name == "summary.json":
            raise OSError(None, "the link is down")
        download(remote, name, target)

    out, command = bucket("flaky/out"), "experiment cities --seeds 1 --workers 1 --json --out"
    with monkeypatch.context() as patch:
        patch.setattr("popray.experiments.tasks.RunTask.__call__", lambda _: 1 / 0)
        assert cli(command, out).json["failed"] == 1
    assert b"ZeroDivision" in files_at(out, recursive=True)["runs/cities/popmusic/seed-1.error.txt"]
    assert cli(command, out).json["done"] == 1
    files = files_at(out, recursive=True)
    assert not [name for name in files if "error" in name]

    monkeypatch.setattr(RemoteFolder, "download", cut)
    assert "the link is down" in cli(command, out).err
    assert files_at(out, recursive=True) == files


@pytest.mark.parametrize("command", ["solve", "experiment"])
def test_a_bucket_that_cannot_be_written_is_refused_before_the_work(cli, cities, bucket, command):
    ran = cli(f"{command} cities --out", bucket("absent/plan", create=False))
    assert ran.status == 2
    assert ran.err.splitlines()[-1].startswith("error: cannot write to s3://absent/plan: ")


def test_force_replaces_a_run_at_a_uri_but_never_other_files(cli, cities, tmp_path):
    out = tmp_path / "a plan"
    assert cli("solve cities --workers 1 --out", out.as_uri()).status == 0
    assert cli("solve cities --method hnh --format csv --force --out", out.as_uri()).status == 0
    names = {path.name for path in out.iterdir()}
    assert names == {"placement.csv", "deliveries.csv", "trace.parquet", "summary.json"}

    (out / "notes.txt").write_text("mine")
    ran = cli("solve cities --force --out", out.as_uri())
    assert ran.status == 2
    assert f'{out.as_uri()} holds "notes.txt"' in ran.err


def test_an_upload_that_is_cut_short_can_be_replaced(cities, from_rio, bucket, monkeypatch):
    def cut(remote, name, new_name, move=RemoteFolder.move):
        if "/" not in new_name:  # it leaves the staging folder
            raise OSError("the link is down")
        move(remote, name, new_name)

    routed, out = popray.route(cities, from_rio), bucket("cut/out")
    popray.write_result(routed, out)
    with monkeypatch.context() as patch:
        patch.setattr(RemoteFolder, "move", cut)
        with pytest.raises(OSError, match="the link is down"):
            popray.write_result(routed, out, force=True)
    assert popray.write_result(routed, out, force=True)["folder"] == "s3://cut/out"
    assert set(files_at(out)) == {"placement.parquet", "deliveries.parquet", "summary.json"}


def test_an_unreachable_google_bucket_is_given_up(cli, monkeypatch):
    monkeypatch.setattr("popray.io.folders.remote._GCS_RETRY_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ran = cli(
            f"check gs://anonymous@bucket/day?scheme=http&endpoint_override=127.0.0.1:{closed.getsockname()[1]}"
        )
    assert (ran.status, "cannot read gs://anonymous@bucket/day" in ran.err) == (2, True)


def test_an_error_in_a_table_names_the_uri_and_the_line(cli, cities, from_rio):
    (from_rio / "deliveries.csv").write_text("request,server,period,fraction\n0,oslo,1,1\n")
    ran = cli("check", cities.as_uri(), from_rio.as_uri())
    assert ran.err.startswith(f"error: {from_rio.as_uri()}/deliveries.csv, line 2: ")


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["check", "nosuch://key:hush@bucket/day?sig=hush"], "cannot read nosuch://bucket/day"),
        (["check", "a", "b", "nosuch://key:hush@bucket/day?sig=hush"], "arguments: nosuch://bucket/day"),
        (["check", "file:///no/such/folder"], "file:///no/such/folder does not exist"),
    ],
)
def test_a_bad_uri_is_bad_input_and_keeps_its_secret(cli, words, told):
    ran = cli("", *words)
    assert ran.status == 2
    assert told in ran.err
    assert "hush" not in ran.err


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3://key:a/b+c@bucket/day", "s3://bucket/day"),
        ("s3://key:a@b?c@bucket/day?role=x@y", "s3://bucket/day"),
        ("abfs://container@account.example/day?sig=hush", "abfs://container@account.example/day"),
        ("hdfs://host:8020/day", "hdfs://host:8020/day"),
    ],
)
def test_a_uri_prints_without_its_login_or_query(text, shown):
    assert (f"{parse_location(text)}", repr(Uri(text))) == (shown, f"<Uri {shown}>")


class LimitedStore:
    """A local folder as an object store: no folders, and none of the operations in `refused`."""

    def __init__(self, refused):
        self.local, self.refused = pyarrow.fs.LocalFileSystem(), refused

    def open_output_stream(self, path, metadata=None):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        return self.local.open_output_stream(path, None)

    def __getattr__(self, name):
        def refuse(*_, **__):
            raise self.refused[name]("refused")

        return refuse if name in self.refused else getattr(self.local, name)


@pytest.mark.parametrize(
    ("refused", "status"),
    [
        ({"create_dir": PermissionError}, 0),
        ({"move": pyarrow.ArrowNotImplementedError}, 0),
        ({"move": PermissionError}, 2),
        ({"open_input_stream": PermissionError}, 2),
        ({"delete_file": PermissionError}, 2),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else None,
)
def test_what_a_store_refuses_is_done_without_or_found_before_the_search(
    cli, cities, monkeypatch, refused, status
):
    opened = LimitedStore(refused), str(Path("plan").resolve())
    monkeypatch.setattr("popray.io.folders.remote._open_filesystem", lambda uri: opened)
    ran = cli("solve cities --workers 1 --out s3://bucket/plan")
    assert ran.status == status, ran.err
    assert ("constructing" in ran.err) == Path("plan/summary.json").exists() == (status == 0)
    assert not list(Path("plan").glob(".popray*"))
