import numpy as np
import pytest

from popray.cdn.bound import whole_instance
from popray.cdn.model import network
from popray.cdn.relaxation import lagrangian


@pytest.fixture(autouse=True)
def incomplete_lists_from_256_stores(monkeypatch):
    """Gives `wide_instance` incomplete lists of near stores, at a size that the oracle can take."""
    monkeypatch.setattr(network, "_COMPLETE_LISTS", 256 * 256)


@pytest.fixture(params=["exact disks", "priced disks", "short lists"])
def variant(request, monkeypatch):
    """Has a small instance take the paths of a large catalogue, or of a large network.

    Patch nothing here that compiled code reads: its value would be kept in the cache of machine code.
    """
    if request.param == "priced disks":
        monkeypatch.setattr(lagrangian, "has_few_subsets", lambda _, space: np.zeros(len(space), np.bool_))
        monkeypatch.setattr(whole_instance, "_CELLS", 60)
        monkeypatch.setattr(whole_instance, "_BATCH", 5)
    if request.param == "short lists":
        monkeypatch.setattr(network, "_COMPLETE_LISTS", 0)
        monkeypatch.setattr(network, "_LIST_LENGTH", 2)
