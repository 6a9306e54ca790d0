import pytest

from popray import InputError
from tests.importers.logs.sample_logs import NOON, demand


@pytest.mark.parametrize(
    "stamp",
    [
        *("2026-03-02T12:00:00Z", "2026-03-02 13:00:00.250+01:00", "2026-03-02T06:30:00-0530"),
        *("2026-03-02 12:00", "2026/03/02 12:00:00 UTC", "2.3.2026 12:00:00", "2026-03-02 12:00:00 PM"),
        *("02/Mar/2026:07:00:00 -0500", '"Mon, 02 Mar 2026 12:00:00 GMT"', "2026-03-02 14:00:00 +0200 EET"),
        *(f"{NOON}", f"{NOON}.75", f"{NOON}000", f"{NOON}000000", f"{NOON}000000000"),
    ],
)
def test_one_moment_is_read_in_every_spelling(load, stamp):
    assert load(f"time,url,bytes\n{stamp},/a,5\n").read["first"] == "2026-03-02T12:00:00Z"


def test_a_time_with_no_zone_follows_the_flag_through_a_change_of_clocks(load):
    text = "date,time,url\n2026-03-29,00:30:00,/a\n2026-03-29,03:30:00,/a\n"
    read = load(text, timezone="Europe/Berlin").read
    assert (read["first"], read["last"]) == ("2026-03-28T23:30:00Z", "2026-03-29T01:30:00Z")
    assert "UTC" in load(text).assumed["time zone"]


def test_the_order_of_day_and_month_is_never_guessed(load):
    text = "time,url\n02/03/2026 12:00,/a\n"
    with pytest.raises(InputError, match="--date-format"):
        load(text)
    assert load(text, date_format="%m/%d/%Y").read["first"] == "2026-02-03T12:00:00Z"


def test_a_column_that_is_not_recognised_is_asked_for(load):
    with pytest.raises(InputError, match=r"time, film.*--column content=NAME"):
        load("time,film\n1,a\n")
    with pytest.raises(InputError, match="bytes=byts"):
        load("time,film,byts\n1,a,5\n", columns={"content": "film"})
    imported = load("time,film,byts\n1,a,5\n", columns={"content": "film", "bytes": ""})
    assert "1 MB" in imported.assumed["no size"]


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        *((f"date,{name}", "2026-03-02 {}:00:00") for name in ("time_ms", "time", "seconds", "time_micros")),
        ("date,time_ms", "20260302{}0000"),
        ("date,hour,time_ms", "2026-03-02,{}"),
        ("date,ts,time", "2026-03-02,2026-03-02T{}:00:00Z"),
        ("date,time,time_ms", "2026-03-02,{}:00:00"),
    ],
)
@pytest.mark.parametrize("durations", [(120, 35, 80), (35, 80, 120)])
def test_a_timestamp_is_preferred_to_a_duration(load, header, stamp, durations):
    rows = [f"{stamp.format(hour)},{ms},/a\n" for hour, ms in zip((10, 12, 20), durations, strict=True)]
    read = load(f"{header},url\n" + "".join(rows)).read
    assert (read["first"], read["last"]) == ("2026-03-02T10:00:00Z", "2026-03-02T20:00:00Z")


def test_unix_milliseconds_are_preferred_to_a_duration(load):
    assert load(f"time_ms,ts_ms,url\n120,{NOON}000,/a\n").read["first"] == "2026-03-02T12:00:00Z"


@pytest.mark.parametrize(("name", "stamp"), [("date", "2026-03-02"), ("logged", "2026-03-02 00:00:00")])
def test_a_duration_beside_other_dates_needs_a_flag(load, name, stamp):
    text = f"{name},time_ms,url\n{stamp},120,/a\n{stamp},35,/a\n"
    with pytest.raises(InputError, match=f'"time_ms" has no dates.*--column "time={name}"'):
        load(text)
    assert load(text, columns={"time": name}).read["first"] == "2026-03-02T00:00:00Z"
    assert load(text, columns={"time_ms": "time_ms"}).read["first"] == "1970-01-01T00:00:00Z"


def test_rising_milliseconds_beside_one_date_are_offsets(load):
    text = "date,time_ms,url\n" + "".join(f"2026-03-02 12:00,{ms},/a\n" for ms in (0, 60_000, 120_000))
    assert load(text, period=60).instance.periods == 3


@pytest.mark.parametrize(
    ("name", "size"), [("size", 5e6), ("size_kb", 5000), ("size_mb", 5), ("size_gb", 0.005)]
)
def test_a_size_of_minus_one_is_unknown_in_every_unit(load, name, size):
    imported = load(f"time,url,{name}\n{NOON},/a,-1\n{NOON},/a,{size}\n")
    assert (demand(imported), imported.skipped) == ({("/a", "FRA", 0): 2}, {})
    assert imported.instance.contents.size_mb.tolist() == [5]


def test_a_weekday_does_not_replace_offsets_in_any_order(load):
    assert load("day,hour,time,url\nMon,0,120,/a\nMon,0,0,/a\n", period=60).instance.periods == 3
