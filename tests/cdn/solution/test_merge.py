"""The merge's own checks, on changes that no optimiser would propose."""

import numpy as np
import pytest

from popray.cdn.flow.router import route_placement
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import build_model
from popray.cdn.solution.merge import FLIP, Change, Merger
from tests.cdn.solution.test_interference import FAR, FILM, HIT, MIDDLE, A, B, network


@pytest.mark.parametrize(
    ("flips", "is_merged"),
    [
        ([(FILM, 1, A, False)], True),
        ([(FILM, 1, A, False), (FILM, 1, B, False)], False),  # the last replica
        ([(FILM, 2, B, False)], False),  # it serves a request
        ([(HIT, 1, MIDDLE, True)], True),
        ([(HIT, 1, A, True)], False),  # the disk is full
        ([(HIT, 1, A, True), (FILM, 1, A, False)], True),
        ([(HIT, 0, MIDDLE, True)], False),  # the first period is given
        ([(HIT, 1, MIDDLE, True), (HIT, 1, FAR, False)], False),  # the origin keeps it
    ],
)
def test_a_change_is_merged_only_if_the_placement_stays_valid(flips, is_merged):
    instance, held = network([(FILM, B, 2, 5, 100)], film_at=[A, B], periods=3)
    model, nothing = build_model(instance), np.zeros(0, np.int32)
    master = route_placement(Crew(model), held.copy())
    change = Change(np.array(flips, FLIP), nothing, master.shares[:0], nothing, master.price[:0], 0.0)
    assert (Merger(model).merge(master, change, -1e9) is not None) == is_merged
    assert np.count_nonzero(master.held != held) == len(flips) * is_merged
