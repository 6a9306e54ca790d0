import json
import signal
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from popray.cli import main
from popray.solving.cdn import methods

# Seeded and without deadlines, so that a busy machine cannot fail a test.
settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")

# These start Ray, servers, a browser or many processes. `make test` leaves them to `make test-all`.
_SLOW = (
    "cluster/",
    "benchmarks/test_command.py",
    "cdn/test_warmup.py",
    "applying/test_remote_stores.py",
    "loop/test_real_servers.py",
    "workers/test_ray_pool.py",
    "workers/test_isolation.py",
    "workers/test_shared_workers.py",
    "cli/test_signals.py",
    "cli/test_uris.py",
    "reporting/test_browser.py",
    "_on_ray",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a process, and so do all that use the cluster. The slow ones begin."""
    for item in items:
        file = item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group("cluster" if "/cluster/" in file else file))
        if any(part in item.nodeid for part in _SLOW):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: ("/cluster/" not in item.nodeid, item.get_closest_marker("slow") is None))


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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Shorten the search in a test and its fixtures. A small instance gets seconds, which few tests need.

    The slow tests compare their plans with those of other processes, which this would not reach.
    """
    with pytest.MonkeyPatch.context() as patch:
        if not any(map(item.get_closest_marker, ("full_search", "slow"))):
            patch.setattr(methods, "_LEAST_WORK_PER_ROUND", 0.0)
            patch.setattr(methods, "Dive", partial(methods.Dive, steps=40))
        return (yield)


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
