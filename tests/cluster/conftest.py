import pytest

from tests.cluster.harness import Cluster
from tests.cluster.machines import obstacle


@pytest.fixture(scope="session")
def cluster():
    """A head and two worker nodes. A test that kills or adds nodes calls `restore` afterwards."""
    if reason := obstacle():
        pytest.skip(reason)
    cluster = Cluster()
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.close()
