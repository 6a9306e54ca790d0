"""The readers that the importers use: streams, tables with aliases, grids and batches."""

import gzip
import os
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from popray.errors import InputError
from popray.io.tables import csv_rows
from popray.io.tables.batches import read_batches, sample_table
from popray.io.tables.grids import read_grid
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Range, Schema
from popray.io.tables.source import Source
from popray.io.text.streams import TruncatedFileError, line_blocks

pytestmark = pytest.mark.filterwarnings("error")

SITES = Schema(
    "sites",
    (
        Column("server", "name", aliases=("code", "city")),
        Column("latitude", "number", allowed=Range(-90, 90), aliases=("lat",)),
        Column("region", "text", required=False),
    ),
)
TRACE = Schema("trace", (Column("time", "text"), Column("size", "number", aliases=("bytes",))))
LINES = b"".join(b"line %d\r\n" % number for number in range(100_000))


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


@pytest.fixture
def file(tmp_path):
    def write(data):
        (tmp_path / "file").write_bytes(data if isinstance(data, bytes) else data.encode())
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zstd])
def test_blocks_hold_whole_lines_of_every_member(file, pack):
    path = file(pack(LINES[:1001]) + pack(LINES[1001:]))
    blocks = list(map(bytes, line_blocks(path, 200_000)))
    assert b"".join(blocks) == LINES
    assert len(blocks) > 2
    assert all(block.endswith(b"\r\n") for block in blocks)


@pytest.mark.parametrize("pack", [gzip.compress, zstd])
def test_the_lines_before_a_cut_are_given_first(file, pack):
    blocks = line_blocks(file(pack(LINES)[:-100]), 1 << 24)
    first = bytes(next(blocks))
    assert LINES.startswith(first)
    assert first.endswith(b"\n")
    with pytest.raises(TruncatedFileError, match="cut short"):
        next(blocks)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_what_is_no_ordinary_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in (("pipe", "is a pipe"), (".", "is a folder"), ("absent", "cannot read")):
        with pytest.raises(InputError, match=message):
            read_external_table(tmp_path / name, SITES)


@pytest.mark.parametrize(
    "text",
    [
        'City,CODE,Lat\n"Rio, RJ",GIG ,-22.81\n',
        "Sites;;\nCity;CODE;Lat\nRio, RJ;GIG;-22,81\n",
        'City   CODE  Lat\n"Rio, RJ"  GIG -22.81\n',
    ],
)
def test_a_column_is_found_by_its_best_alias(file, text):
    table = read_external_table(file(text), SITES)
    assert pa.table(table.columns).to_pylist() == [{"server": "GIG", "latitude": -22.81, "region": ""}]
    assert table.headers == {"server": "CODE", "latitude": "Lat"}
    with pytest.raises(InputError, match=f"line {text.count(chr(10))}: too far"):
        table.source.reject_rows(np.array([True]), lambda _: "too far")


def test_a_header_of_other_columns_is_the_first_full_row(file):
    assert list(sample_table(file("A title in many words\na;b;c\n1;2;3\n"), SITES)) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0,1.5\nNA,0\n", 0),
        ("  0   1.5\n  -\t0\n\n", 0),
        ("0\t1,5\n\t0\n", 0),
        ("# in ms\nsep\n0;1,5;\n?;0;\n", 0),
        ("sep=;\n;0;1,5\n;;0\n", 0),
        ("Pings,,\n,Site 1,Site 2,\nSite 1,0,1.5,\nSite 2,,0,\n", 1),
        ("\tSite 1\t#2\nSite 1\t0\t1.5\n#2\t#N/A\t0\n", 1),
        (', "a, b", c\n"a, b", 0, 1.5\nc, nan, 0\n', 1),
    ],
)
def test_a_grid_gives_the_same_numbers_in_every_dialect(file, text, labels):
    np.testing.assert_equal(read_grid(file(text)).numbers(labels, labels), [[0, 1.5], [np.nan, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n\n2,3ms\n", 'line 3: cell 2 is "3ms", which is not a number'),
        (";0;1\n;1.234;0\n", 'line 2: cell 2 is "1.234", which is ambiguous'),
        ("\n", "is empty"),
    ],
)
def test_a_bad_cell_of_a_grid_is_located(file, text, message):
    with pytest.raises(InputError, match=message):
        read_grid(file(text)).numbers()


def test_batches_cover_a_trace_once_and_know_their_lines(file, monkeypatch):
    monkeypatch.setattr(csv_rows, "_BLOCK_BYTES", 100_000)
    rows = "".join(f"t{number} ;x;{number},5\n" for number in range(30_000))
    path, skipped = file(gzip.compress(f"Time;ip;Bytes\n{rows}cut;short\nlast;x;-\n".encode())), []
    batches = list(
        filter(len, read_batches(Source("file", path), TRACE, lambda line, _: skipped.append(line)))
    )
    assert len(batches) > 1
    sizes = np.concatenate([batch.numbers("size")[0] for batch in batches])
    np.testing.assert_equal(sizes, [*(np.arange(30_000) + 0.5), np.nan])
    assert batches[0].cells["time"][0].as_py() == "t0"
    assert batches[-1].source.position(len(batches[-1]) - 1) == "line 30003"
    assert skipped == [30_002]
    with pytest.raises(InputError, match="line 30002: the header has 3 cells"):
        list(read_batches(Source("file", path), TRACE))


def test_batches_of_parquet_keep_their_types(tmp_path):
    times = [datetime(2024, 1, day) for day in (1, 2, 3)]
    pq.write_table(pa.table({"Time": times, "bytes": [1, None, 3]}), tmp_path / "t", row_group_size=2)
    first, second = filter(len, read_batches(Source("t", tmp_path / "t"), TRACE))
    assert (first.cells["time"].to_pylist(), second.source.lines[0]) == (times[:2], 2)
    np.testing.assert_equal(first.numbers("size"), [[1, np.nan]])


@pytest.mark.parametrize("title", ["# a comment", "A title"])
def test_a_header_may_stand_below_a_hundred_titles(file, title):
    path = file(f"{title}\n" * 100 + "server,latitude\nrio,-23,\nlima,-12,\n")
    assert read_external_table(path, SITES)["latitude"].tolist() == [-23, -12]
    assert sample_table(path, SITES)["server"] == ["rio", "lima"]
