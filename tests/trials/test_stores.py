"""Runs and experiments in SeaweedFS, with credentials for one prefix, and in Azurite, which cannot move."""

import base64
import json
import os
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pyarrow.fs
import pytest

import popray
from popray.applying.stores import content_of
from tests.applying.sites import Sites
from tests.trials.servers import eventually, require

S3_PORT, AZURE_PORT = 8333, 10000
AZURE_KEY = base64.b64encode(b"a key for this trial alone....").decode()


@contextmanager
def serving(command, port, folder, **environment):
    def answers():
        assert server.poll() is None, (folder / "log").read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with (folder / "log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, env=os.environ | environment)
    try:
        eventually(answers)
        yield
    finally:
        server.send_signal(signal.SIGKILL)
        server.wait()


def s3_uri(user, path):
    return (
        f"s3://{user}:{user}-secret@{path}?endpoint_override=127.0.0.1:{S3_PORT}&scheme=http&region=us-east-1"
    )


@pytest.fixture(scope="module")
def seaweed(tmp_path_factory):
    require("weed")
    folder = tmp_path_factory.mktemp("seaweed")
    rights = {
        "admin": ["Admin", "Read", "Write", "List"],
        "team": [f"{action}:bucket/team/*" for action in ("Read", "Write", "List")],
        "reader": ["Read:bucket", "List:bucket"],
    }
    identities = [
        {
            "name": name,
            "credentials": [{"accessKey": name, "secretKey": f"{name}-secret"}],
            "actions": actions,
        }
        for name, actions in rights.items()
    ]
    (folder / "s3.json").write_text(json.dumps({"identities": identities}))
    flags = (
        "-ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=64 -volume.max=50"
    )
    with serving(["weed", "server", "-dir=.", "-s3", "-s3.config=s3.json", *flags.split()], S3_PORT, folder):
        system, _ = pyarrow.fs.FileSystem.from_uri(s3_uri("admin", "bucket") + "&allow_bucket_creation=true")
        system.create_dir("bucket")
        with system.open_output_stream("bucket/ready") as file:
            file.write(b"ready")
        yield lambda name: s3_uri("team", f"bucket/team/{name}")


@pytest.fixture(scope="module")
def azurite(tmp_path_factory):
    """Arrow's URIs take no account key, and with a SAS Azurite fails to delete folders. So this adds it."""
    require("azurite-blob")
    flags = "--blobHost 127.0.0.1 --disableTelemetry --inMemoryPersistence --skipApiVersionCheck"
    folder, accounts = tmp_path_factory.mktemp("azurite"), f"trial:{AZURE_KEY}"
    place = {f"{api}_storage_authority": f"127.0.0.1:{AZURE_PORT}" for api in ("blob", "dfs")}
    place |= {f"{api}_storage_scheme": "http" for api in ("blob", "dfs")}
    system, others = (
        pyarrow.fs.AzureFileSystem("trial", account_key=AZURE_KEY, **place),
        pyarrow.fs.FileSystem,
    )

    def from_uri(uri):
        return (system, uri.removeprefix("abfs://")) if uri.startswith("abfs://") else others.from_uri(uri)

    with (
        serving(["azurite-blob", *flags.split()], AZURE_PORT, folder, AZURITE_ACCOUNTS=accounts),
        pytest.MonkeyPatch.context() as patch,
    ):
        system.create_dir("container")
        patch.setattr(pyarrow.fs, "FileSystem", SimpleNamespace(from_uri=from_uri))
        yield lambda name: f"abfs://container/{name}"


@pytest.fixture(params=["seaweed", "azurite"])
def store(request):
    return request.getfixturevalue(request.param)


def test_the_credentials_really_are_limited_to_the_prefix(seaweed):
    system, root = pyarrow.fs.FileSystem.from_uri(seaweed("plan"))
    with pytest.raises(OSError, match="ACCESS_DENIED"):
        system.create_dir(root)


@pytest.mark.parametrize(("user", "path"), [("team", "bucket/other/plan"), ("reader", "bucket/team/plan")])
def test_a_place_that_may_not_be_written_is_refused_before_the_search(cli, seaweed, user, path):
    cli("generate --servers 6 --periods 4 --out day")
    ran = cli("solve day --workers 1 --out", s3_uri(user, path))
    assert ran.status == 2
    assert "ACCESS_DENIED" in ran.err
    assert "constructing" not in ran.err


def test_a_run_is_saved_resumed_and_replaced(cli, store):
    popray.write_instance(popray.generate(12, periods=6), instance := store("day"))
    solve, out = "solve --workers 1 --r 3 --json --max-subproblems", store("plan")
    first, resumed, replaced = (
        cli(f"{solve} {more} --out", out, instance) for more in ("4", "8 --resume", "1 --force")
    )
    assert [ran.status for ran in (first, resumed, replaced)] == [0, 0, 0], (first, resumed, replaced)
    assert [ran.json["subproblems"] for ran in (first, resumed, replaced)] == [4, 8, 1]
    assert popray.check(instance, out).cost == pytest.approx(replaced.json["cost"])
    system, root = pyarrow.fs.FileSystem.from_uri(out)
    assert not [info for info in system.get_file_info(pyarrow.fs.FileSelector(root)) if not info.is_file]


def test_an_experiment_goes_on_from_a_partial_one(store):
    out, options = store("study"), {"seeds": "1-3", "workers": 1, "max_subproblems": 1}
    instances = {"small": {"servers": 4, "periods": 3}}
    part = popray.experiment(instances, out, callback=lambda progress: progress.done == 1, **options)
    whole = popray.experiment(instances, out, **options)
    assert 0 < part.missing == 3 - whole.summary()["reused"] < 3
    assert popray.check(store("study/instances/small"), store("study/best/small")).valid


def test_a_plan_is_applied_to_azure(azurite, tmp_path, monkeypatch):
    endpoint = f"BlobEndpoint=http://127.0.0.1:{AZURE_PORT}/trial"
    login = f"DefaultEndpointsProtocol=http;AccountName=trial;AccountKey={AZURE_KEY};{endpoint}"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", login)
    files = {"d/[a] é.bin": os.urandom(3_000_000), "b": b"b"}
    sites = Sites(tmp_path, files, x=None, y=None)
    sites.rows["x"][0] = "az://container/x"
    sites.save()
    name = content_of("d/[a] é.bin")
    assert not sites.apply(("push", "x", name), "push x /b").failed
    moved = sites.apply(("drop", "x", name), "hold x /b", ("push", "y", name, "x"))
    assert [(step.action, step.source, step.outcome) for step in moved.steps] == [
        ("delete", None, "done"),
        ("copy", "x", "done"),
    ]
    assert sites["y"] == {"d/[a] é.bin": files["d/[a] é.bin"]}
    held = [row for row in popray.inventory(sites.file).to_pylist() if row["server"] == "x"]
    assert [(row["content"], row["state"], row["ours"]) for row in held] == [("/b", "current", True)]
