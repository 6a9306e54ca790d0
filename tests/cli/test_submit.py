"""`submit` and `job` against a stand-in head on loopback. tests/cluster has the real one."""

import json
import os
import select
import signal
import socket

import pytest

from popray.cli.parser import build_parser
from tests.cli.fake_head import TOKEN


@pytest.fixture
def submit(cli, head, cities):
    return lambda line="cities --out plan", *words, flags="": cli(
        f"submit --address {head.url} {flags} -- solve {line}", *words
    )


@pytest.fixture
def finished(cli, head, cities, tmp_path):
    """Gives the head the files of a real run."""
    ran = cli("solve cities --workers 1 --out there --json")
    head.files = {f"out/{path.name}": path.read_bytes() for path in (tmp_path / "there").iterdir()}
    head.files["reply.json"] = ran.out.encode()


def fail(head, error, status=1):
    head.state |= {"status": "FAILED", "driver_exit_code": status}
    head.files["reply.json"] = json.dumps({"error": error, "status": status}).encode()


def test_every_flag_reaches_the_cluster_as_it_was_meant(submit, head, from_rio):
    flags = "--time-limit 1.5 --max-subproblems 7 --seed 0 --workers 3 --r 2 --deterministic --resume"
    line = f"cities --out plan --start from-rio {flags} --preset paper --bound --format csv --force"
    assert submit(line, flags="--detach").out == head.request["submission_id"] + "\n"
    words = json.loads(head.shipped["order.json"])["words"]
    meant = ["solve", *line.split(), "--address=auto", "--start=start"]
    sent, typed = (vars(build_parser().parse_args(each)) for each in (words, meant))
    assert sent == typed | {"instance": sent["instance"], "out": None}
    assert head.shipped["start/placement.csv"] == (from_rio / "placement.csv").read_bytes()


def test_only_the_instances_own_files_travel_with_popray(submit, head, cities):
    (cities / "salaries.csv").write_text("private")
    submit(flags="--detach")
    names = set(head.shipped)
    assert {"popray/cli/__init__.py", "instance/instance.toml", "instance/requests.csv"} <= names
    assert "instance/salaries.csv" not in names


def test_names_and_credentials_stay_out_of_the_command_that_ray_logs(submit, head):
    odd = "s3://key:hush@bucket/$(reboot);'day'"
    ran = submit("--out", odd + "-plan", odd, flags="--detach")
    assert head.request["entrypoint"] == "exec python -m popray.submitting.entry"
    assert "hush" not in repr([head.request, ran])
    spec = json.loads(head.shipped["order.json"])
    assert (spec["words"][1], spec["out"]) == (odd, odd + "-plan")


def test_install_asks_ray_for_the_dependencies(submit, head):
    submit(flags="--detach --install --python /opt/ray/bin/python")
    assert {"numpy>=2.2", "pandas>=2.2.2"} < set(head.request["runtime_env"]["pip"])
    assert head.request["entrypoint"].startswith("exec /opt/ray/bin/python ")


def test_the_log_is_shown_once_as_text_and_without_the_token(submit, head, finished):
    head.log = f"one\x1b[2J\nRAY_AUTH_TOKEN={TOKEN}\n"
    ran = submit()
    assert ran.status == 0
    assert ran.err.splitlines()[1:] == ["one\\x1b[2J", "RAY_AUTH_TOKEN=***"]


def test_ctrl_c_stops_the_job_and_fetches_its_best_plan(cli, submit, head, finished, monkeypatch):
    monkeypatch.setattr("popray.submitting.job.time.sleep", lambda _: signal.raise_signal(signal.SIGTERM))
    head.state |= {"status": "RUNNING", "driver_exit_code": None}
    head.log = "searching\n"
    ran = submit()
    assert (ran.status, head.state["status"], ran.err.count("searching")) == (130, "STOPPED", 1)
    assert "Stopping job" in ran.err
    assert cli("check cities plan").status == 0


def test_a_failed_job_gives_its_own_error_and_its_best_plan(cli, submit, head, finished):
    fail(head, "a subproblem keeps failing:\nZeroDivisionError: in the worker")
    ran = submit()
    assert ran.status == 1
    assert "ZeroDivisionError: in the worker\nThe best plan so far is saved in plan." in ran.err
    assert cli("check cities plan").status == 0


def test_a_killed_job_leaves_its_checkpoint_which_a_resume_sends_back(submit, head, finished, tmp_path):
    head.files = {"out/checkpoint.npz": head.files["out/checkpoint.npz"], "reply.json": b""}
    head.state |= {"status": "FAILED", "driver_exit_code": -9, "message": "exit code -9"}
    ran = submit()
    assert (ran.status, os.listdir("plan")) == (1, ["checkpoint.npz"])
    assert "exit code -9\nIts checkpoint is saved in plan" in ran.err
    submit("cities --out plan --resume", flags="--detach")
    assert head.shipped["earlier/checkpoint.npz"] == head.files["out/checkpoint.npz"]


def test_a_download_that_is_cut_short_leaves_the_earlier_run(cli, submit, head, finished):
    assert submit().status == 0
    head.instead["deliveries"] = 200, b"half", 100
    ran = submit("cities --out plan --force")
    assert ran.status == 1
    assert f"popray job fetch {head.request['submission_id']} --address {head.url} --force" in ran.err
    assert cli("check cities plan").status == 0


def test_a_head_that_falls_silent_is_given_up_with_the_way_back(submit, head, monkeypatch):
    monkeypatch.setattr("popray.submitting.job.OUTAGE_SECONDS", 0.0)
    head.instead["GET /api/jobs/"] = 502, b"Bad Gateway"
    ran = submit()
    assert ran.status == 1
    assert (
        "answered 502: Bad Gateway\nThe job may still be running. To get its results: popray job fetch"
        in ran.err
    )


@pytest.mark.parametrize(
    ("word", "answer", "status", "told"),
    [
        ("version", (200, {"ray_version": "2.9.3"}), 1, "runs Ray 2.9.3, and popray needs 2.53 or newer"),
        ("version", (200, b"<html>"), 1, "not as a Ray dashboard"),
        ("version", (404, b""), 1, "not as a Ray dashboard"),
        ("version", (302, b""), 1, "redirects elsewhere"),
        ("version", (401, b"the cluster has token authentication disabled"), 2, "RAY_AUTH_MODE=disabled"),
        ("PUT", (413, b""), 2, "give its URI"),
        ("POST", (400, f"Traceback\nValueError: {TOKEN}".encode()), 1, "answered 400: ValueError: ***"),
    ],
)
def test_a_refusal_is_one_line_with_the_remedy(submit, head, word, answer, status, told):
    head.instead[word] = answer
    ran = submit()
    assert (ran.status, ran.err.count("\n")) == (status, 1)
    assert told in ran.err


@pytest.mark.parametrize(
    ("token", "told"),
    [
        ("", "needs a token"),
        ("guess", "refuses the token in RAY_AUTH_TOKEN"),
        ("gu\ness", "not hold a token"),
    ],
)
def test_a_missing_or_wrong_token_says_where_to_get_one(submit, monkeypatch, token, told):
    monkeypatch.setenv("RAY_AUTH_TOKEN", token)
    ran = submit()
    assert ran.status == 2
    assert told in ran.err
    assert "ray get-auth-token" in ran.err
    assert "ess" not in ran.err


def test_the_token_is_found_in_rays_own_file(submit, monkeypatch, tmp_path):
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray/auth_token").write_text(TOKEN + "\n")
    assert submit(flags="--detach").status == 0


def test_an_unreachable_head_suggests_the_port_and_a_tunnel(cli, head, cities):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        ran = cli(f"submit --address 127.0.0.1:{deaf.getsockname()[1]} -- solve cities")
    assert (ran.status, ran.err.count("\n")) == (1, 1)
    assert "Connection refused" in ran.err
    assert "ssh -L" in ran.err


def test_an_upload_over_the_cap_is_not_begun(submit, head, monkeypatch):
    monkeypatch.setattr("popray.submitting.submission.UPLOAD_CAP", 1000)
    ran = submit()
    assert (ran.status, head.shipped) == (2, {})
    assert "s3://bucket/instance" in ran.err


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("-- check cities", "give the command to submit"),
        ("", "give the command to submit"),
        ("-- solve absent", "absent does not exist"),
        ("-- solve cities --out cities", "never overwrites"),
        ("-- solve cities --start absent", "absent does not exist"),
        ("-- solve cities --address auto", "remove its --address"),
        ("-- solve cities --workers 0", "workers"),
        ("-- solve cities --shards 0", "shards"),
        ("--address ray://127.0.0.1:1 -- solve cities", "URL of the head's dashboard"),
        ("--address http://me:hush@127.0.0.1:1 -- solve cities", "no login"),
    ],
)
def test_a_mistake_is_found_before_anything_is_sent(cli, head, cities, line, told):
    ran = cli(f"submit --address {head.url} {line}")
    assert (ran.status, head.shipped) == (2, {})
    assert told in ran.err
    assert "hush" not in ran.err


def test_a_head_on_this_machine_is_not_reached_through_a_proxy(cli, head, cities, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "")
        assert cli(f"submit --address {head.url} --detach -- solve cities").status == 0
        assert select.select([proxy], [], [], 0)[0] == []


@pytest.mark.parametrize(
    ("id", "told"), [("popray-1", "has no job popray-1"), ("../version", "not a job id")]
)
def test_an_unknown_job_is_bad_input(cli, head, id, told):
    ran = cli(f"job status {id} --address {head.url}")
    assert ran.status == 2
    assert told in ran.err


@pytest.mark.parametrize("seen", [None, "not a token of the proxy's"], ids=["removes", "refuses"])
def test_the_token_passes_a_proxy_that_takes_authorization_for_itself(submit, head, seen):
    head.through_proxy = lambda authorization: authorization and seen
    assert submit(flags="--detach").status == 0
    assert head.request is not None
