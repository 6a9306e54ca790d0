"""An output folder is whole, or as it was."""

import itertools
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from popray.io.folders import replacing as module
from popray.io.folders.replacing import STAGING_PREFIX, replacing

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks, and exchanges folders"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork"),
]
NAMES = ("a.csv", "b.csv", "summary.json")


def write(folder, text):
    with replacing(folder, lambda: NAMES, NAMES[-1]) as staging:
        for name in NAMES:
            (staging / name).write_text(text)


def texts(folder):
    return {name: (folder / name).read_text() for name in NAMES if (folder / name).exists()}


def is_killed_writing(folder, text, step):
    """Kills a process just before its `step`th change to the file system, if it makes so many."""
    if not (child := os.fork()):
        steps = itertools.count()

        def on_event(event, _):
            if event.startswith(("os.", "ctypes.")) and event != "os.kill" and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(on_event)
        try:
            write(folder, text)
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@pytest.mark.parametrize("can_be_renamed", [True, False])
def test_a_kill_at_any_step_never_mixes_old_with_new(tmp_path, monkeypatch, can_be_renamed):
    monkeypatch.setattr(module, "_cannot_be_renamed", lambda folder: folder.exists() and not can_be_renamed)
    folder, seen = tmp_path / "out", set()
    write(folder, "old")
    (folder / "notes.txt").write_text("mine")
    for step in itertools.count():
        was_killed = is_killed_writing(folder, "new", step)
        found = texts(folder)
        assert len({*found.values()}) <= 1
        assert len(found) == len(NAMES) or not (can_be_renamed or NAMES[-1] in found)
        assert (folder / "notes.txt").read_text() == "mine"
        seen |= {*found.values()}
        write(folder, "old")
        if not was_killed:
            break
    assert seen == {"old", "new"}
    assert not any(any(left.iterdir()) for left in tmp_path.rglob(f"{STAGING_PREFIX}*"))


def test_runs_at_the_same_time_leave_one_whole_output(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        for attempt in range(20):
            folder = tmp_path / str(attempt // 2)
            list(pool.map(write, [folder] * 4, "abcd"))
            assert sorted(os.listdir(folder)) == list(NAMES)
            assert len({*texts(folder).values()}) == 1


def test_a_shell_in_the_folder_sees_the_new_output(tmp_path, monkeypatch):
    write(tmp_path / "out", "old")
    monkeypatch.chdir(tmp_path / "out")
    write(tmp_path / "out", "new")
    assert texts(type(tmp_path)()) == dict.fromkeys(NAMES, "new")
