import pytest

from popray import InputError, PoprayWarning
from tests.importers.logs.sample_logs import NOON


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
    with pytest.warns(PoprayWarning, match="bytes=byts"):
        imported = load("time,film,byts\n1,a,5\n", columns={"content": "film"})
    assert "1 MB" in imported.assumed["no size"]
