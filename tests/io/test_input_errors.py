import re

import pytest

from popray.errors import InputError, PoprayWarning
from popray.io.instance.files import read_instance
from popray.io.plans import number_plan
from popray.io.tables import csv_rows
from tests.io.worked import write_worked

pytestmark = pytest.mark.filterwarnings("error")

REQUESTS = "content,site,period,max_rate_mbps\n"


def problems(folder, *edits):
    with pytest.raises(InputError) as caught:
        number_plan(read_instance(write_worked(folder, *edits)), folder / "plan")
    return [line.strip().replace(f"{folder}/", "") for line in str(caught.value).splitlines()]


def places(lines):
    return [line.partition(":")[0] for line in lines]


def test_problems_of_every_kind_come_together_in_order(tmp_path):
    lines = problems(
        tmp_path,
        ("instance.toml", "= 4", "= 4\nperiod_seconds = 0\n[costs]\nmiss = -1"),
        ("servers.csv", "300,20", "300,fast"),
        ("contents.csv", "300,rio", "3000,rio"),
        ("contents.csv", "150,rio", "150,roi"),
        ("requests.csv", "lisbon,2", "Lisboa,2"),
        ("requests.csv", "porto,0", "porto,9"),
        ("latency.csv", "lisbon,porto,10", "lisbon,rio,-1"),
    )
    assert places(lines) == [
        "9 problems",
        "instance.toml, line 3",
        "instance.toml, line 5",
        "servers.csv, line 3",
        "servers.csv, line 4",
        "contents.csv, line 2",
        "contents.csv, line 3",
        "requests.csv, line 2",
        "requests.csv, line 3",
        "latency.csv, line 3",
    ]
    assert '"roi" is not in servers.csv (did you mean "rio"?)' in lines[6]


@pytest.mark.parametrize(
    "edit",
    [
        ("instance.toml", "= 4", "= four"),
        ("instance.toml", "= 4", "= 0"),
        ("servers.csv", None, None),
        ("servers.csv", "server,", "host,"),
        ("servers.csv", "disk_mb", "dsk_mb"),
        ("servers.csv", "rio,1000", "rio,lots"),
        ("servers.csv", "rio,1000", "rio"),
        ("servers.csv", "porto,0,0", "porto,0,0\nporto,0,0"),
        ("contents.csv", None, ""),
        ("contents.csv", "rio,1", "rio,9"),
        ("contents.csv", "300", "3000"),
        ("requests.csv", "patch", "pach"),
        ("requests.csv", "patch", ""),
        ("latency.csv", "porto", "oporto"),
        ("latency.csv", "10\n", "ten\n"),
        ("plan/placement.csv", "0,3", "0,x"),
    ],
)
def test_one_error_is_not_repeated_by_the_checks_that_depend_on_it(tmp_path, edit):
    assert len(problems(tmp_path, edit)) == 1


def test_both_tables_of_a_plan_are_reported(tmp_path):
    lines = problems(tmp_path, ("plan/placement.csv", "film", "flim"), ("plan/deliveries.csv", "0.5", "half"))
    assert sorted(places(lines[1:])) == ["plan/deliveries.csv, line 2", "plan/placement.csv, line 2"]


def test_a_fault_in_every_row_hides_no_other(tmp_path):
    rows = "film,faro,0,-1\n" * 1000 + "film,lisboa,0,1\nflim,rio,0,1\n"
    lines = problems(tmp_path, ("requests.csv", None, REQUESTS + rows))
    assert (lines[0], len(lines)) == ("2,002 problems:", 21)
    assert places(lines[-2:]) == ["requests.csv, line 1002", "requests.csv, line 1003"]
    assert sum(map(int, re.findall(r"(\d+) more rows", "".join(lines)))) == 2002 - 20


def test_lines_are_counted_through_blocks_of_every_kind(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_rows, "_BLOCK_BYTES", 1 << 16)
    good = "film,rio,0,1\r\n" * 20_000
    text = "Title\n" + REQUESTS + good + "\n,,,\n" + good + "  \n" + good + 'film,rio,0,"1\n"\n' + good
    lines = problems(tmp_path, ("requests.csv", None, text + "film,rio,0,x"))
    assert places(lines) == [f"requests.csv, line {2 + 80_000 + 2 + 1 + 2 + 1}"]


def test_the_nearest_name_is_found_among_many(tmp_path):
    rows = "".join(f"video-{number}.mp4,0.001,rio,0\n" for number in range(60_000))
    contents = ("contents.csv", "patch", rows + "007,1,rio,0\npatch")
    requests = ("requests.csv", None, REQUESTS + "vidoe-59998.mp4,rio,0,1\n7,rio,0,1\n")
    _, typo, numeral = problems(tmp_path, contents, requests)
    assert 'did you mean "video-59998.mp4"' in typo
    assert 'did you mean "007"? A spreadsheet' in numeral


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("replicas.csv.bak", None, ""), '"replicas.csv.bak" is not read.*save it as replicas.csv'),
        (("contents.csv", "rio,1\n", "rio,1\nfilm ,1,rio,1\n"), 'line 4: content "film " differs .* line 2'),
        (
            ("contents.csv", "300", "301"),
            'line 2: content "film" fits no disk but its origin.*301 MB.*has 300',
        ),
        # 300 + 100 × 150 MB are due, and (80 + 20) Mbps send 3,000 MB in four minutes.
        (("requests.csv", "20,2,1", "20,100,1"), "far above all bandwidth.*15,300 MB.*3,000"),
        (("requests.csv", None, REQUESTS), "asks for nothing"),
    ],
)
def test_implausible_input_gets_a_warning(tmp_path, edit, message):
    with pytest.warns(PoprayWarning) as caught:
        read_instance(write_worked(tmp_path, edit))
    assert re.search(message, str(caught[0].message))


@pytest.mark.parametrize("extra", ["country", "comment", "Remarks", "customer", "amount"])
def test_a_column_of_the_users_own_gets_no_warning(tmp_path, extra):
    requests = ("requests.csv", None, f"{extra},{REQUESTS}x,film,rio,0,1\n")
    assert read_instance(write_worked(tmp_path, requests)).requests.count.tolist() == [1]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            ("requests.csv", "count", "cuont"),
            'line 1: the column "cuont" would be ignored .did you mean "count"',
        ),
        (("requests.csv", "access_ms", "access"), 'did you mean "access_ms"'),
        (("contents.csv", "first_period", "first"), 'did you mean "first_period"'),
        (("requests.csv", "count", ""), "line 2: .* would be ignored, as column 6 has no name"),
        (("instance.toml", "= 4", "= 4\nperiod_second = 5"), 'line 3: .*did you mean "period_seconds"'),
        (("instance.toml", "= 4", "= 4\nmiss = 5"), r"line 3: .*Move it below the line \[costs\]"),
        (("instance.toml", "= 4", "= 4\n[costs]\nperiod_seconds = 5"), "line 4: .*Move it above"),
        (("instance.toml", "= 4", "= 4\n[costs]\nmiss = 1e308"), "miss is 1e.308 in the settings.*too large"),
        (("requests.csv", "20,2,1", "20,1e308,1"), "count is 1e.308 in row 2 of requests"),
        (("contents.csv", "rio,1\n", "rio,1\nTotal,450,rio,1\n"), 'line 4: "Total" is a row of totals'),
        (("contents.csv", "rio,1\n", "rio,1\nAverage,225,rio,1\n"), 'line 4: "Average" is a row of totals'),
    ],
)
def test_what_would_give_a_wrong_plan_is_refused(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        read_instance(write_worked(tmp_path, edit))


@pytest.mark.parametrize(
    ("table", "column", "header", "factor"),
    [
        ("servers", "bandwidth_mbps", "Bandwidth MBps", 8),
        ("servers", "bandwidth_mbps", "Bandwidth (Gbit/s)", 1000),
        ("servers", "disk_mb", "Disk (GiB)", 1073.741824),
        ("contents", "size_mb", "Size (KiB)", 0.001024),
        ("requests", "max_delay_ms", "Max delay (s)", 1000),
    ],
)
def test_a_unit_in_a_header_is_converted(tmp_path, table, column, header, factor):
    plain, other = (
        getattr(getattr(read_instance(write_worked(tmp_path, (f"{table}.csv", column, name))), table), column)
        for name in (column, header)
    )
    assert other == pytest.approx(plain * factor)
