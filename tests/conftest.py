from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded and without deadlines, so that a busy machine cannot fail a test.
settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Two lanes of about equal length, for `make test`. The tests that wait on other processes share one."""
    for item in items:
        waits = item.path.parent.name in ("cli", "cluster", "runtime") or item.path.stem == "test_library"
        item.add_marker(pytest.mark.xdist_group("processes" if waits else "computing"))


@pytest.fixture(scope="session")
def reference() -> Path:
    """The folder of reference instances, whose costs were computed apart from popray."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the reference instances are not in ../shared/reference, beside the repository")
    return folder
