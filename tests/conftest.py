from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded and without deadlines, so that a busy machine cannot fail a test.
settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference() -> Path:
    """The folder of reference instances, whose costs were computed apart from popray."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the reference instances are not in ../shared/reference, beside the repository")
    return folder
