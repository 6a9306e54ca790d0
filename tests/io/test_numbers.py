import pytest

from popray.errors import InputError
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Range, Schema

pytestmark = pytest.mark.filterwarnings("error")

SCHEMA = Schema(
    "t",
    (
        Column("a", "number", allowed=Range(-1e99)),
        Column("b", "number"),
        Column("latitude", "number", required=False, allowed=Range(-90, 90)),
    ),
)


def read(folder, delimiter, a, b="7", latitude=""):
    rows = ("a", "b", "latitude"), (f'"{a}"', f'"{b}"', f'"{latitude}"')
    (folder / "t.csv").write_text("".join(delimiter.join(row) + "\n" for row in rows), encoding="utf-8")
    return read_external_table(folder / "t.csv", SCHEMA)["a"][0]


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        ((",", "1.234"), 1.234),
        ((",", "1,234.5"), 1234.5),
        ((",", "1,234,567"), 1234567),
        ((",", "1,234", "2,000.5"), 1234),
        ((",", "−1'234.5"), -1234.5),
        ((";", "1,5E+03"), 1500),
        ((";", "0,123"), 0.123),
        ((";", "1,234"), 1.234),
        ((";", "1.234", "0,5"), 1234),
        ((",", "1,234", "0.5"), 1234),
        ((";", "1234.567"), 1234.567),
        ((";", "1 234,567"), 1234.567),
        ((";", "1,234", "0,5"), 1.234),
        ((";", "1.234", "0.5"), 1.234),
        ((";", "1.234", "2.000,5"), 1234),
        ((";", "1.234", "7", "38.722"), 1.234),
        (("\t", "1,234", "7", "38,722"), 1.234),
    ],
)
def test_a_number_that_can_mean_one_thing_is_read_quietly(tmp_path, cells, value):
    assert read(tmp_path, *cells) == value


def test_a_mark_that_nothing_explains_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2: a is .*ambiguous.*Write 1234 for thousands, or 1.2340"):
        read(tmp_path, "\t", "1.234")


@pytest.mark.parametrize(
    "cells",
    [(";", "1.234"), (",", "1,234"), ("\t", "1,234"), (",", "1.234", "0,5"), (";", "1.234", "0,5", "0.5")],
)
def test_a_number_with_two_readings_is_refused(tmp_path, cells):
    with pytest.raises(InputError, match=r"line 2: a is .*ambiguous.*decimals or thousands"):
        read(tmp_path, *cells)


@pytest.mark.parametrize(
    "cell", ["1,2,3", "1.23,4", "12 34", "1,23.4", "5%", "10²", "1_000", "#DIV/0!", "(5)", "+-1"]
)
def test_what_only_resembles_a_number_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match="not a number"):
        read(tmp_path, ";", cell)
