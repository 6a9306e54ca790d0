import json
import signal
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from popray.cli import main

# Seeded and without deadlines, so that a busy machine cannot fail a test.
settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")

_WAIT_ON_PROCESSES = (
    "library/test_optimise.py",
    "library/test_solve.py",
    "benchmarks/*",
    "cli/*",
    "cluster/*",
    "deploy/*",
    "workers/*",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Two lanes of about equal length, for `make test`. The tests that wait on other processes share one."""
    for item in items:
        waits = any(item.path.match(pattern) for pattern in _WAIT_ON_PROCESSES)
        item.add_marker(pytest.mark.xdist_group("processes" if waits else "computing"))


def pytest_make_parametrize_id(val, argname):
    """Name a file's contents after the argument. Such bytes are unreadable, and may differ between runs."""
    is_contents = isinstance(val, bytes) or (isinstance(val, str) and ("\n" in val or len(val) > 60))
    return argname if is_contents else None


@pytest.fixture(autouse=True)
def ctrl_c_is_handled():
    """A shell starts background jobs with SIGINT ignored, and the processes of a test would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def reference() -> Path:
    """The folder of reference instances, whose costs were computed apart from popray."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the reference instances are not in ../shared/reference, beside the repository")
    return folder


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder. Further words are passed on unsplit."""
    monkeypatch.chdir(tmp_path)

    def run(line, *words):
        status = main([*line.split(), *map(str, words)])
        return Ran(status, *capsys.readouterr())

    return run
