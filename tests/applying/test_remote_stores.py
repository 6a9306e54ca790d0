"""`apply` to a real S3 server and over SFTP, and killed at random moments."""

import multiprocessing
import os
import random
import signal
import subprocess
import threading
from collections import Counter

import pytest

import popray
from tests.applying.servers import free_port, program, serving
from tests.applying.sites import Sites

KEYS = {"AWS_ACCESS_KEY_ID": "operator", "AWS_SECRET_ACCESS_KEY": "not-a-secret"}


@pytest.fixture
def bucket(tmp_path_factory, monkeypatch):
    """A function that reads what is visible under s3://edge/z."""
    boto3, port = pytest.importorskip("boto3"), free_port()
    for name, value in (KEYS | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}).items():
        monkeypatch.setenv(name, value)
    login = dict(zip(("MINIO_ROOT_USER", "MINIO_ROOT_PASSWORD"), KEYS.values(), strict=True))
    quiet = dict.fromkeys(("MINIO_UPDATE", "MINIO_BROWSER"), "off")
    command = [
        program("minio"),
        "server",
        "--quiet",
        "--address",
        f"127.0.0.1:{port}",
        tmp_path_factory.mktemp("s3"),
    ]
    with serving(command, port, env=os.environ | login | quiet):
        client = boto3.client("s3")
        client.create_bucket(Bucket="edge")

        def visible():
            keys = [one["Key"] for one in client.list_objects_v2(Bucket="edge").get("Contents", [])]
            keys = [key for key in keys if not key.startswith("z/.popray/")]
            return {key[2:]: client.get_object(Bucket="edge", Key=key)["Body"].read() for key in keys}

        yield visible


def apply_until_killed(actions, sites, environment, seconds):
    os.environ.update(environment)
    timer = threading.Timer(seconds, os.kill, [os.getpid(), signal.SIGKILL])
    timer.daemon = True

    def start_after_listing(progress):
        if progress.phase != "listing" and timer.ident is None:
            timer.start()

    popray.apply(actions, sites, yes=True, rate_mbps=40, parallel=3, callback=start_after_listing)


def test_killed_at_fifty_moments_it_shows_no_partial_file_loses_nothing_and_converges(tmp_path, bucket):
    generator = random.Random(0)
    files = {
        f"d{n % 3}/f[{n}].bin": generator.randbytes(generator.randrange(40_000, 50_000)) for n in range(12)
    }
    sites = Sites(tmp_path, files, x=200_000, y=200_000, z=200_000, down=200_000)
    sites.rows["z"][0] = "s3://edge/z"
    sites.save()
    (tmp_path / "down").rmdir()
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["popray.library.apply", "s3fs", __name__])

    def held():
        return {"x": sites["x"], "y": sites["y"], "z": bucket()}

    kills, now = Counter(), held()
    while kills[-signal.SIGKILL] < 50:
        plan = {
            name: generator.sample(list(files), 4) for name in now
        }  # each disk is left with no room for more
        changes = [("push", "down", f"/{next(iter(files))}")]
        for name, wanted in plan.items():
            changes += [("drop", name, f"/{path}") for path in now[name].keys() - wanted]
            changes += [
                ("push", name, f"/{path}", generator.choice(["x", "y", "z", "down"])) for path in wanted
            ]
        actions, staying = sites.plan(*changes), {name: now[name].keys() & plan[name] for name in now}
        for _ in range(4):
            arguments = actions, sites.file, dict(os.environ), generator.uniform(0, 0.12)
            (process := context.Process(target=apply_until_killed, args=arguments)).start()
            process.join()
            kills[process.exitcode] += 1
            for name, found in held().items():
                assert found == {path: files[path] for path in found}
                assert staying[name] <= found.keys()
                assert sum(map(len, found.values())) <= 200_000
            if process.exitcode == 0:
                break
        assert [step.server for step in popray.apply(actions, sites.file, yes=True).failed] == ["down"]
        now = held()
        assert now == {name: {path: files[path] for path in plan[name]} for name in plan}
        assert not [*tmp_path.glob("*/.popray/unfinished/*")]
    assert (sites["origin"], kills.keys() - {0, -signal.SIGKILL}) == (files, set())


def test_a_bucket_can_be_the_origin_and_one_that_is_down_stops_nothing_else(tmp_path, bucket):
    sites = Sites(tmp_path, {"a b+c.txt": b"text"}, x=None, z=None)
    sites.rows["z"][0] = "s3://edge/z"
    sites.save()
    sites.apply("keep z /a%20b+c.txt")
    assert bucket() == {"a b+c.txt": b"text"}
    pytest.importorskip("boto3").client("s3").delete_object(Bucket="edge", Key="z/.popray/records.json")
    sites.rows["origin"][0], sites.rows["z"][0] = "s3://edge/z", "s3://no-such-bucket"
    sites.save()
    assert [step.server for step in sites.apply("push x /a%20b+c.txt", "push z /a%20b+c.txt").failed] == ["z"]
    assert sites["x"] == bucket()


def test_a_host_over_sftp_must_be_known_and_then_serves_as_a_store(tmp_path, monkeypatch):
    sshd, port = program("sshd"), free_port()
    (keys := tmp_path / ".ssh").mkdir()
    for name in ("host", "id_ed25519"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", keys / name], check=True)
    monkeypatch.setenv("HOME", str(tmp_path))
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)
    settings = (
        f"ListenAddress 127.0.0.1:{port}",
        f"HostKey {keys}/host",
        f"AuthorizedKeysFile {keys}/id_ed25519.pub",
    )
    (keys / "sshd").write_text(
        "\n".join([*settings, "StrictModes no", "PidFile none", "Subsystem sftp internal-sftp"])
    )
    files = {"d/[a] é.bin": os.urandom(3_000_000), "b": b"b"}
    sites = Sites(tmp_path, files, x=None, y=None)
    sites.rows["x"][0] = f"sftp://127.0.0.1:{port}{tmp_path}/x"
    sites.save()
    with serving([sshd, "-D", "-f", keys / "sshd"], port):
        assert "not trusted" in sites.apply("push x /b").failed[0].reason
        (keys / "known_hosts").write_text(f"[127.0.0.1]:{port} {(keys / 'host.pub').read_text()}")
        assert not sites.apply("push x /b", ("push", "x", "/d/[a] é.bin")).failed
        assert sites["x"] == files
        applied = sites.apply(("drop", "x", "/d/[a] é.bin"), ("push", "y", "/d/[a] é.bin", "x"))
        assert (applied.steps[1].source, sites["x"] | sites["y"], list(sites["x"])) == ("x", files, ["b"])
