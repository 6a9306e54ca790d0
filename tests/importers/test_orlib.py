import csv
import gzip
from pathlib import Path

import pytest

from popray import InputError
from popray.importers.orlib import read_orlib_cap
from popray.io.limits import MAX_TEXT_BYTES
from tests.cdn.oracle import optimum

SAMPLE = Path(__file__).parents[2] / "instances/samples/warehouses.txt"


@pytest.mark.parametrize(
    ("capacity", "cost"),
    [
        (None, 100 + 30 + 8 + 10 + 12),  # 15 units need both warehouses, and each customer takes its cheaper
        (9, 100 + 30 + 8 + 10 + 12 + 1),  # one unit of the third customer moves, at 3 in place of 2
        (15, 30 + 40 + 10 + 18),  # the second alone will do
    ],
)
def test_the_optimum_is_that_of_the_warehouse_problem(capacity, cost):
    assert optimum(read_orlib_cap(SAMPLE, capacity)) == pytest.approx(cost)


def test_an_open_capacity_takes_the_given_one_however_the_lines_wrap(tmp_path):
    (tmp_path / "cap.txt").write_bytes(b" 2 1\r\ncapacity 7. capacity\r\n5.\r\n\r\n3 6\r\n30")
    assert optimum(read_orlib_cap(tmp_path / "cap.txt", 3)) == pytest.approx(7 + 6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "line 1: the file ends before the number of warehouses"),
        (b"1.5 1", "line 1: the number of warehouses is 1.5"),
        (b"1 1\ncapacity 5\n1 1", "line 2: .* --capacity"),
        (b"1 1\n5 five\n1 1", 'line 2: the fixed cost of warehouse 1 is "five"'),
        (b"1 1\n5 5\n1\n-1", 'line 4: a cost of serving customer 1 is "-1"'),
        (b"1 1\n5 5\n0 1", "line 3: the demand of customer 1 is 0"),
        (b"1 999999999999\n5 5\n1 1\n", "line 3: the file ends before the end of customer 2"),
        (b"1 1\n5 5\n1 1\n\n2 2", 'line 5: "2" comes after the last customer'),
        (b"1 1\n5 5\n6 1", "need 6 and the warehouses hold only 5"),
        (b"\x1f\x8b\x08", "damaged or cut short"),
        (b"1 1\n5 5\0", "not a text file"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "cap.txt").write_bytes(text)
    with pytest.raises(InputError, match=rf"cap\.txt.*{message}"):
        read_orlib_cap(tmp_path / "cap.txt")


def test_cap41_has_its_published_optimum(reference):
    folder = reference.parent / "public/orlib-cap"
    rows = csv.DictReader((folder / "optima.csv").read_text().splitlines())
    published = next(float(row["optimum"]) for row in rows if row["file"] == "cap41.txt")
    assert optimum(read_orlib_cap(folder / "cap41.txt")) == pytest.approx(published, rel=1e-7)


@pytest.mark.parametrize(
    "pack", [lambda text: text.encode("utf-16"), lambda text: gzip.compress(text.encode())]
)
def test_a_file_may_be_compressed_or_in_another_encoding(tmp_path, pack):
    (tmp_path / "cap.txt").write_bytes(pack("1 1\n5 7\n3 6\n"))
    assert optimum(read_orlib_cap(tmp_path / "cap.txt")) == pytest.approx(7 + 6)


def test_a_file_over_the_limit_is_refused(tmp_path):
    with (tmp_path / "cap.txt").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match=r"cap\.txt: .* or more bytes is over popray's limit of 256,000,000"):
        read_orlib_cap(tmp_path / "cap.txt")
