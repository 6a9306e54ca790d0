import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import popray
from popray.errors import InputError
from popray.io import limits
from popray.io.instance.files import read_instance
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Schema
from popray.io.text.streams import read_text
from tests.io.worked import write_worked

NAMES = Schema("names", (Column("name", "name"),), max_rows=100_000)


def test_the_docs_state_every_limit():
    page = (Path(__file__).parents[2] / "docs/files.md").read_text(encoding="utf-8")
    stated = [int(number.replace(",", "")) for number in re.findall(r"\| ([\d,]+) \|$", page, re.M)]
    assert sorted(stated) == sorted(value for name, value in vars(limits).items() if name.startswith("MAX_"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
def test_a_billion_periods_are_refused_in_two_gibibytes(tmp_path):
    write_worked(tmp_path, ("instance.toml", "= 4", "= 1000000000"))
    command = ["sh", "-c", 'ulimit -v 2097152; exec "$@"', "sh", sys.executable, "-m", "popray", "check"]
    ran = subprocess.run([*command, tmp_path, tmp_path / "plan"], capture_output=True, text=True)
    assert ran.returncode == 2
    assert "line 2: periods" in ran.stderr
    assert "limit of 1,000,000" in ran.stderr


@pytest.mark.parametrize(
    ("servers", "contents", "periods"), [(100_000, 2_000, 30), (200, 50_000, 24), (10_000, 50_000, 24)]
)
def test_real_sizes_are_admitted_and_far_larger_ones_are_not(servers, contents, periods):
    limits.require_size(servers=servers, contents=contents, periods=periods, where="here")
    with pytest.raises(InputError, match=r"here: .* × periods .* is over popray's limit"):
        limits.require_size(servers=servers, contents=contents, periods=periods * 1000, where="here")


def test_a_product_is_refused_before_the_requests_are_read(tmp_path):
    servers = ("servers.csv", "porto", "".join(f"s{number},1,1\n" for number in range(297)) + "porto")
    write_worked(tmp_path, servers, ("instance.toml", "= 4", "= 1000000"), ("requests.csv", None, None))
    with pytest.raises(InputError, match=r"300,000,000 servers × periods \(300 × 1,000,000\) is over"):
        read_instance(tmp_path)


def test_work_that_cannot_fit_this_machine_is_refused(tmp_path, monkeypatch):
    instance = read_instance(write_worked(tmp_path, ("instance.toml", "= 4", "= 1000000")))
    monkeypatch.setattr(limits, "memory_bytes", lambda: 1e7)
    for work in (popray.solve, lambda it: popray.route(it, tmp_path / "plan")):
        with pytest.raises(InputError, match=r"2 contents × 1,000,000 periods × 3 servers takes at least"):
            work(instance)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_line_may_be_as_long_as_the_limit_but_not_endless(tmp_path, pack):
    (tmp_path / "t").write_bytes(pack(b"name\r\na\r\n" + b"x" * 1_000_000 + b"\r\n"))
    assert len(read_external_table(tmp_path / "t", NAMES)["name"]) == 2
    (tmp_path / "t").write_bytes(pack(b"name\r\na\r\n" + b"x" * 20_000_000 + b"\r\n"))
    with pytest.raises(InputError, match="bytes in a line is over popray's limit"):
        read_external_table(tmp_path / "t", NAMES)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: pa.compress(data, "zstd", asbytes=True)])
def test_size_and_rows_are_counted_after_decompression(tmp_path, pack):
    (tmp_path / "t").write_bytes(pack(b"name\n" + b"x\n" * 200_000))
    with pytest.raises(InputError, match="rows is over popray's limit of 100,000"):
        read_external_table(tmp_path / "t", NAMES)
    with pytest.raises(InputError, match="bytes is over popray's limit of 400,000"):
        read_text(tmp_path / "t", 400_000)


def test_parquet_is_refused_by_its_count_of_rows(tmp_path):
    pq.write_table(pa.table({"name": np.zeros(100_001, np.int8)}), tmp_path / "t")
    with pytest.raises(InputError, match="100,001 rows is over"):
        read_external_table(tmp_path / "t", NAMES)


@pytest.mark.parametrize("store_schema", [True, False])
def test_parquet_is_refused_by_what_its_dictionary_stands_for(tmp_path, store_schema):
    def write(rows):
        names = pa.DictionaryArray.from_arrays(np.array(rows, np.int32), ["a", "x" * 900_000])
        pq.write_table(pa.table({"name": names}), tmp_path / "t", store_schema=store_schema)

    write([0] + [1] * 90_000)  # 81 GB
    with pytest.raises(InputError, match="bytes in the column name is over"):
        read_external_table(tmp_path / "t", NAMES)
    write([1] + [0] * 90_000)
    assert len(read_external_table(tmp_path / "t", NAMES)["name"]) == 90_001


def test_parquet_is_refused_by_what_its_shared_prefixes_stand_for(tmp_path, monkeypatch):
    table = pa.table({"name": ["x" * 1000] * 5000})
    pq.write_table(table, tmp_path / "t", use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY")
    assert len(read_external_table(tmp_path / "t", NAMES)["name"]) == 5000
    monkeypatch.setattr(limits, "MAX_COLUMN_BYTES", 1_000_000)
    with pytest.raises(InputError, match="column name is over"):
        read_external_table(tmp_path / "t", NAMES)
