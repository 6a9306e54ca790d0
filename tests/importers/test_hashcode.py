from pathlib import Path

import pytest

from popray import InputError
from popray.importers.hashcode import read_hashcode
from tests.cdn.oracle import optimum

SAMPLE = Path(__file__).parents[2] / "instances/samples/videos.in"


def test_the_optimum_is_the_least_total_latency():
    imported = read_hashcode(SAMPLE)
    # The first cache takes videos 0 and 1, and the second takes 2 and 3.
    assert optimum(imported.instance) == pytest.approx(1400 * 50 + 1000 * 20 + 200 * 200)
    assert imported.read["uncached_cost"] == 1600 * 500 + 1000 * 300
    assert "(1100000 - cost) * 1000 / 2600" in imported.assumed["score"]


def test_an_endpoint_uses_only_its_own_caches(tmp_path):
    (tmp_path / "a.in").write_text("1 2 1 1 10\r\n5\r\n900 0\r\n\r\n2 1\r\n0 1\r\n0 0 3")
    assert optimum(read_hashcode(tmp_path / "a.in").instance) == pytest.approx(3 * 900)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("60 40 70 30", "60 40 70", "line 2: the videos' sizes should be 4 numbers, not 3"),
        ("60 40", "60 0", 'line 2: "0" is in the videos\' sizes. Make it a whole number from 1'),
        ("1 200", "2 200", 'line 5: "2" is in a cache of endpoint 0. Make it a whole number from 0 to 1'),
        ("3 1 100", "3 1 1e2", 'line 11: "1e2" is in a request'),
        ("2 0 200\n", "", "line 11: the file ends before a request"),
        ("2 0 200\n", "2 0 200\n1 1 1\n", "line 13: this comes after the last request"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, old, new, message):
    (tmp_path / "a.in").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_hashcode(tmp_path / "a.in")
