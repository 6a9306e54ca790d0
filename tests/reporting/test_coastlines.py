import numpy as np
import pytest
from matplotlib.path import Path as Outline

from popray.reporting.coastlines import land_within

WORLD, EUROPE = ((-180, -90), (180, 90)), ((-8, 36), (28, 62))


@pytest.mark.parametrize(
    ("frame", "place", "is_land"),
    [
        (WORLD, (10, 24), True),  # the Sahara
        (WORLD, (128, -25), True),  # the middle of Australia
        (WORLD, (-30, 30), False),  # the Atlantic
        (WORLD, (51, 42), False),  # the Caspian Sea
        (EUROPE, (27.9, 50), True),  # Ukraine, at the frame's edge
        (EUROPE, (3, 56), False),  # the North Sea
    ],
)
def test_deserts_are_land_and_seas_are_not(frame, place, is_land):
    low, high = np.array(frame, float)
    rings = land_within(low, high)
    assert sum(Outline(ring).contains_point(place) for ring in rings) % 2 == is_land
    points = np.concatenate(rings)
    assert ((low - 1e-9 <= points) & (points <= high + 1e-9)).all()
    assert len(points) < 20_000  # so that a report stays small
