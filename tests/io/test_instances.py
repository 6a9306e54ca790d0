import math
import subprocess
import sys
import tempfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given, strategies as st

from popray.cdn.model.instance import Costs
from popray.errors import InputError
from popray.generator import generate
from popray.io.instance.files import make_instance, read_instance, write_instance
from tests.cdn.checker.cases import random_case
from tests.io.worked import write_worked

TABLES = {
    "servers": {"server": ["x", "y"], "disk_mb": [9, 9], "bandwidth_mbps": [1, 1], "copy_price": [None, 3]},
    "contents": {"content": ["f"], "size_mb": [2.5], "origin": ["y"]},
    "requests": {"content": ["f"], "site": ["x"], "period": [1], "max_rate_mbps": [4], "note": ["ignored"]},
    "latency": {"source": ["x"], "target": ["y"], "rtt_ms": [0]},
}


def columns(instance):
    tables = {name: getattr(instance, name) for name in [*TABLES, "replicas"]}
    return {
        f"{name}.{field.name}": getattr(table, field.name)
        for name, table in tables.items()
        if table is not None
        for field in fields(table)
    }


def contents_of(instance):
    settings = instance.periods, instance.period_seconds, instance.ms_per_km, instance.costs
    return settings, {name: repr(column.tolist()) for name, column in columns(instance).items()}


def test_absent_columns_and_empty_cells_take_their_defaults(tmp_path):
    instance = read_instance(write_worked(tmp_path))
    assert (instance.period_seconds, instance.ms_per_km, instance.costs) == (60, 0.015, Costs())
    assert instance.servers.copy_price.tolist() == [1, 1, 1]
    assert instance.contents.last_period.tolist() == [3, 3]
    assert instance.contents.keep_origin.tolist() == [False, False]
    assert instance.requests.max_delay_ms.tolist() == [100, math.inf]
    assert instance.requests.site.tolist() == [2, 1]
    assert instance.latency.period.tolist() == [-1, -1]


def test_arrays_have_the_layout_that_compiled_code_expects():
    whole = {
        "origin",
        "first_period",
        "last_period",
        "content",
        "site",
        "period",
        "source",
        "target",
        "server",
    }
    for name, column in columns(make_instance(periods=2, **TABLES)).items():
        field = name.split(".")[1]
        if field != "name":
            assert column.dtype == (np.int32 if field in whole else bool if "keep" in field else np.float64)
            assert column.flags.c_contiguous
            assert column.flags.writeable


def test_an_unnamed_request_is_named_by_its_row(tmp_path):
    instance = read_instance(write_worked(tmp_path, ("requests.csv", "b,patch", ",patch")))
    assert instance.requests.name.to_pylist() == ["a", "1"]


def test_rows_that_say_nothing_new_are_dropped(tmp_path):
    replicas = ("replicas.csv", None, "content,server\nfilm,lisbon\nfilm,rio\nfilm,lisbon\n")
    instance = read_instance(write_worked(tmp_path, replicas, ("latency.csv", "100", "100\nrio,lisbon,100")))
    assert (instance.replicas.content.tolist(), instance.replicas.server.tolist()) == ([0], [1])
    assert instance.latency.rtt_ms.tolist() == [100, 10]


@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
def test_a_header_alone_means_no_requests(tmp_path, ending):
    header = ("requests.csv", None, "\ufeffcontent,site,period,max_rate_mbps" + ending)
    assert len(read_instance(write_worked(tmp_path, header)).requests) == 0


@pytest.mark.parametrize("kind", ["arrow", "frame", "categories"])
def test_every_kind_of_table_in_memory_gives_the_same_instance(kind):
    make = pa.table if kind == "arrow" else pytest.importorskip("pandas").DataFrame
    tables = {name: make(table) for name, table in TABLES.items()}
    if kind == "categories":
        tables["requests"] = tables["requests"].astype("category")
    expected = make_instance(periods=2, **TABLES)
    assert expected.servers.copy_price.tolist() == [1, 3]
    assert contents_of(make_instance(periods=2, **tables)) == contents_of(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"disk_mb": [9, "lots"]}, 'the servers table, row 1 .*"lots"'),
        ({"disk_mb": [9]}, "differ in length"),
        ({"disk_mb": 9}, "single value"),
        ({"disk_mb": [[9], [9]]}, "row 0 .*type list"),
    ],
)
def test_a_table_in_memory_is_validated(change, message):
    with pytest.raises(InputError, match=message):
        make_instance(periods=2, **TABLES | {"servers": TABLES["servers"] | change})


def test_costs_are_validated_however_they_are_given():
    assert make_instance(periods=2, costs={"miss": 5}, **TABLES).costs == Costs(miss=5)
    with pytest.raises(InputError, match="backlog_factor"):
        make_instance(periods=2, costs=Costs(backlog_factor=1), **TABLES)


@pytest.mark.filterwarnings("ignore::popray.errors.PoprayWarning")
@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_an_instance_reads_back_as_it_was_written_over_another(tmp_path, format):
    write_worked(tmp_path)
    empty = generate(1, requests_per_server=0)
    for instance in [empty, *(random_case(seed).instance for seed in range(8))]:
        write_instance(instance, tmp_path, format)
        assert contents_of(read_instance(tmp_path)) == contents_of(instance)


@pytest.mark.filterwarnings("ignore::popray.errors.PoprayWarning")
@example(["007", "NA", "1e3", "null", " x "])
@example(["=1+1", "'=1+1", "''@x", "'plain", "-", "\tx", "\rx", 'a,"b"\n'])
@given(st.lists(st.text("'=+-@\t\r\n,\" é0", min_size=1, max_size=4), min_size=1, max_size=5, unique=True))
def test_any_name_survives_csv(names):
    instance = named_servers(names)
    with tempfile.TemporaryDirectory() as folder:
        write_instance(instance, folder)
        assert read_instance(folder).servers.name.to_pylist() == names


def test_a_name_that_looks_like_a_formula_is_written_behind_an_apostrophe(tmp_path: Path):
    write_instance(named_servers(["=A1", "'+x", "'y"]), tmp_path)
    lines = (tmp_path / "servers.csv").read_text().splitlines()
    assert [line.split(",")[0] for line in lines[1:]] == ["'=A1", "''+x", "'y"]


def named_servers(names):
    numbers = {key: [1] * len(names) for key in ("disk_mb", "bandwidth_mbps", "latitude", "longitude")}
    return make_instance(
        periods=1,
        servers={"server": names} | numbers,
        contents={"content": names[:1], "size_mb": [1], "origin": names[:1]},
        requests={"content": [], "site": [], "period": [], "max_rate_mbps": []},
    )


def test_importing_the_readers_and_the_generator_loads_nothing_slow():
    code = "import sys, popray.io.instance.files, popray.io.plans, popray.generator; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"networkx", "numba", "ray", "pandas"} & set(loaded.split())
