"""Flags that must apply, and values that cannot be what they seem."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import popray
from popray import InputError, PoprayWarning, import_logs
from tests.importers.logs.sample_logs import NOON, column, demand

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("header", "cells", "format"),
    [
        ("time", "2026030212", "%Y%m%d%H"),
        ("time", "260302120000", "%y%m%d%H%M%S"),
        ("time", "02032026 1200", "%d%m%Y %H%M"),
        ("time", "2026-02-03 12:00:00.5", "%Y-%d-%m %H:%M:%S"),
        ("time", "March 2 2026 1:00 pm +01:00", "%B %d %Y %I:%M %p %z"),
        ("time", "2026.061.12", "%Y.%j.%H"),
        ("time", "46083.5", "days"),
        ("time", "202603021200", None),
        ("date,time", "20260302,120000", "%Y%m%d %H%M%S"),
        ("date,time", "02032026,12:00", "%d%m%Y"),
        ("date,hour", "2026-03-02,12", None),
        ("date,hour", "2026-03-02 12:00,12", None),
    ],
)
def test_a_time_is_read_as_its_format_says(load, header, cells, format):
    assert load(f"{header},url\n{cells},/a\n", date_format=format).read["first"] == "2026-03-02T12:00:00Z"


@pytest.mark.parametrize("kind", [pa.int64(), pa.float64()])
def test_the_format_applies_to_a_column_of_numbers(tmp_path, kind):
    pq.write_table(pa.table({"time": pa.array([20260203120000], kind), "url": ["/a"]}), tmp_path / "t")
    assert import_logs(tmp_path / "t", date_format="%Y%d%m%H%M%S").read["first"] == "2026-03-02T12:00:00Z"


@pytest.mark.parametrize(
    "text",
    ["time,url\n46083,/a\n46084.5,/a\n", "day,url\n1,/a\n2.5,/a\n", "time,url\n2461102.5,/a\n2461104,/a\n"],
)
def test_numbers_that_may_be_days_must_be_explained(load, text):
    with pytest.raises(InputError, match="--date-format days"):
        load(text)
    assert load(text, date_format="days", period=43_200).instance.periods == 4
    assert load(text, date_format="%s", period=43_200).instance.periods == 1


def test_a_duration_is_not_taken_for_the_time(load):
    with pytest.raises(InputError, match='--column "time=logged"'):
        load("time,url,logged\n0.5,/a,2026-03-02 12:00\n0.1,/a,2026-03-02 13:00\n")
    with pytest.raises(InputError, match=r"cover 0.4 s of 1970"):
        load("time,url\n0.5,/a\n0.1,/a\n")


@pytest.mark.parametrize(
    ("option", "warning"),
    [
        ({"date_format": "%d/%m/%Y"}, "--date-format fits none"),
        ({"timezone": "+02:00"}, "--timezone has no effect"),
    ],
)
def test_a_flag_that_changes_nothing_is_reported(load, option, warning):
    with pytest.warns(PoprayWarning, match=warning):
        load(f"time,url\n{NOON},/a\n", **option)


@pytest.mark.parametrize(
    ("name", "cells", "flag"),
    [
        ("OutputOctets", (9, 5, 7), "bytes=OutputOctets"),
        ("payload_mb", (9, 5, 7), "size_mb=payload_mb"),
        ("request_count", (9, 5, 7), "count=request_count"),
        ("RequestCount", (5, 7, 9), None),
        *(
            (name, (9, 5, 7), None)
            for name in ("request_length", "bytes_in", "cs-bytes", "req_size", "retry_count")
        ),
        ("size_class", "SML", None),
    ],
)
def test_an_unused_column_is_asked_about_only_if_it_may_mean_the_field(load, name, cells, flag):
    text = f"time,url,{name}\n" + "".join(f"{NOON},/a,{cell}\n" for cell in cells)
    if flag:
        with pytest.raises(InputError, match=f'--column "{flag}"'):
            load(text)
    else:
        assert load(text).read["demand"] == {"requests": 3, "bytes": 3e6, "contents": 1}


def test_a_request_of_unknown_size_counts_whole(load, tmp_path):
    imported = load(f"time,url,bytes\n{NOON},/a,-1\n{NOON},/a,3000000\n{NOON},/b,-1\n")
    assert demand(imported) == {("/a", "FRA", 0): 2, ("/b", "FRA", 0): 1}
    assert column(imported.instance.contents, "size_mb") == {"/a": 3, "/b": 1}
    assert popray.forecast(tmp_path / "FRA.log").read["demand"]["requests"] == 3


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("time,url\n134169264000000000,/a\n", "from 1974"),  # Windows counts from 1601
        ("time,url\n29540880,/a\n29540990,/a\n", "110 s of 1970"),  # minutes
        ("time,url,count\n" + "".join(f"{NOON},/a,{n}\n" for n in range(311, 319)), "only rises"),
    ],
)
def test_values_that_are_unlikely_for_their_field_are_refused(load, text, doubt):
    with pytest.raises(InputError, match=doubt):
        load(text)
