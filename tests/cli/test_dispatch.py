import errno
import os
import signal
import subprocess
import sys
import warnings

import pytest

import popray
from popray.cli.command import Reply
from popray.cli.commands import check
from popray.cli.parser import COMMANDS


def python(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *map(str, words)], text=True, timeout=120, **options)


def test_the_version_is_given_to_people_and_programs(cli):
    assert cli("--version").out == f"popray {popray.__version__}\n"
    assert cli("--version --json").json == {"version": popray.__version__}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(cli, command):
    ran = cli(f"{command} --help")
    assert ran.status == 0
    assert f"examples:\n  popray {command} " in ran.out


def test_help_imports_nothing_heavy():
    code = "import sys; from popray.cli import main; main(['solve', '--help']); print(*sys.modules)"
    loaded = set(python("-c", code).stdout.split())
    assert "popray.cli.commands.solve" in loaded
    assert not loaded & {"numpy", "pyarrow", "numba", "scipy", "networkx", "ray", "rich"}


@pytest.mark.parametrize(
    "line", ["", "slove", "solve", "solve a --seed x", "solve a --time 3", "check absent"]
)
def test_bad_usage_is_one_json_object_and_status_2(cli, line):
    ran = cli(f"{line} --json")
    assert (ran.status, ran.json["status"]) == (2, 2)
    assert ran.err == f"error: {ran.json['error']}\n"


def test_an_empty_path_is_not_the_current_folder(cli):
    assert cli("generate --servers 2 --out", "").status == 2


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (popray.NoPlanError("no valid plan was found"), 1, "no valid plan was found"),
        (OSError(errno.ENOSPC, "No space left on device", "out"), 1, "out: No space left on device"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_is_one_line(cli, monkeypatch, error, status, words):
    def fail(*_):
        raise error

    monkeypatch.setattr(check, "execute", fail)
    ran = cli("check any")
    assert (ran.status, ran.out, ran.err.count("\n")) == (status, "", 1)
    assert words in ran.err


def test_warnings_and_stray_prints_stay_out_of_the_json(cli, monkeypatch):
    def noisy(*_):
        print("chatter")
        warnings.warn("odd\nindeed", popray.PoprayWarning, stacklevel=1)
        return Reply({"cost": float("inf")})

    monkeypatch.setattr(check, "execute", noisy)
    ran = cli("check any --json")
    assert (ran.json, ran.err) == ({"cost": None}, "chatter\nwarning: odd\n  indeed\n")


def test_the_callers_signal_handler_is_put_back(cli):
    before = signal.getsignal(signal.SIGINT)
    cli("--version")
    assert signal.getsignal(signal.SIGINT) is before


def test_ctrl_c_during_an_import_exits_quietly(cities):
    code = """
import signal, sys
from popray.cli import main
sys.addaudithook(lambda event, about: event == "import" and about[0] == "numpy" and signal.raise_signal(2))
sys.exit(main())
"""
    ran = python("-c", code, "check", cities)
    assert (ran.returncode, ran.stderr) == (130, "error: interrupted before there was anything to save\n")


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    ran = python("-m", "popray", "--help", stdout=writer)
    usage = python("-m", "popray", "slove", stderr=writer)
    os.close(writer)
    assert (ran.returncode, ran.stderr, usage.returncode) == (0, "", 2)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_an_answer_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:
        ran = python("-m", "popray", "--version", stdout=full)
    assert ran.returncode == 1
    assert ran.stderr == "error: cannot write to standard output: No space left on device\n"
