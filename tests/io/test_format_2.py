"""Reading and writing the columns and tables of format 2."""

import io
import math
import warnings

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from popray import InputError, PoprayWarning, make_instance, read_instance, solve, write_instance
from popray.cdn.model.fingerprint import fingerprint
from popray.io.instance.generated import write_generated
from tests.cdn.checker.cases import random_format_2_case
from tests.io.worked import FILES, FORMAT_2, write_worked


def with_column(file, name, *cells):
    lines = zip(FILES[file].splitlines(), (name, *cells), strict=True)
    return file, None, "".join(f"{line},{cell}\n" for line, cell in lines)


def rules(*rows):
    return "rules.csv", None, "\n".join(["rule,server,content,first_period,last_period", *rows, ""])


def calendar(*rows):
    return "calendar.csv", None, "\n".join(["server,period,copy_price,bandwidth_mbps", *rows, ""])


RELEASED_FINGERPRINT = "ff07bfbbc38d344ab245168bef86bf7af56edf61d915991a08568e657bcb03ba"  # before format 2
FEATURES = [
    with_column("servers.csv", "storage_per_gb_month", 1, "", ""),
    with_column("servers.csv", "egress_per_gb", 1, "", ""),
    with_column("contents.csv", "min_replicas", "", 2),
    with_column("contents.csv", "max_replicas", "", 2),
    with_column("requests.csv", "limit_ms", 0, ""),
    *(rules(row) for row in ("pin,rio,film,,", "ban,rio,film,,", "pin,lisbon,film,,", "pin,rio,,,")),
    *(rules(row) for row in ("pin,rio,film,2,", "pin,rio,film,,2")),
    *(calendar(row) for row in ("rio,1,0,", "rio,1,,0", "rio,2,0,", "lisbon,1,0,")),
]
INVALID = [
    (with_column("servers.csv", "storage_per_gb_month", -1, 0, 0), "servers.csv, line 2: storage_per_gb"),
    (with_column("servers.csv", "egress_per_gb", 0, "$1", 0), "servers.csv, line 3: egress_per_gb"),
    (with_column("contents.csv", "min_replicas", 0, 1), "contents.csv, line 2: min_replicas"),
    (with_column("contents.csv", "min_replicas", 1, 1.5), "line 3: min_replicas.*whole"),
    (with_column("contents.csv", "max_replicas", 0, 1), "line 2: max_replicas"),
    (with_column("requests.csv", "limit_ms", "", "soon"), "requests.csv, line 3: limit_ms"),
    (rules("keep,rio,film,,"), 'rules.csv, line 2: rule is "keep". Write pin or ban'),
    (rules(",rio,film,,"), "rules.csv, line 2: rule is"),
    (rules("pin,,film,,"), "rules.csv, line 2: server is"),
    (rules("pin,rio,flim,,"), 'line 2: content "flim" is not in contents.csv'),
    (rules("ban,oslo,,,"), 'line 2: server "oslo" is not in servers.csv'),
    (rules("pin,rio,,3,2"), "line 2: first_period 3 is after last_period 2"),
    (rules("pin,rio,,,4"), "line 2: last_period 4 is outside the horizon"),
    (calendar("rio,4,1,"), "calendar.csv, line 2: period 4 is outside the horizon"),
    (calendar("oslo,1,1,"), 'calendar.csv, line 2: server "oslo"'),
    (calendar("rio,1,,-5"), "calendar.csv, line 2: bandwidth_mbps"),
    (
        calendar("rio,1,1,", "rio,1,2,"),
        'line 3: copy_price of server "rio" in period 1 is 2, but 1 on line 2',
    ),
    (calendar("rio,1,1,0", "rio,1,1,5"), "line 3: bandwidth_mbps .* is 5, but 0 on line 2"),
    (("calendar.csv", None, "server,period\nrio,1\n"), "calendar.csv, line 1: it changes nothing"),
]
TABLES = {
    "servers": "server,disk_mb,bandwidth_mbps,storage_per_gb_month,egress_per_gb\nx,9,1,0.02,\ny,9,1,,0.1\n",
    "contents": "content,size_mb,origin,min_replicas,max_replicas\nf,1,x,2,\ng,1,x,,1\n",
    "requests": "content,site,period,max_rate_mbps,limit_ms\nf,x,1,4,\ng,y,1,4,30\n",
    "latency": "source,target,rtt_ms\nx,y,5\n",
    "rules": "rule,server,content,first_period,last_period\n Pin,x,,,\nban,y,g,1,1\n",
    "calendar": "server,period,copy_price,bandwidth_mbps\ny,1,0.5,\ny,1,,0\ny,1,0.5,\nx,0,,\n",
}


@pytest.mark.parametrize("form", ["csv", "parquet", "memory"])
def test_every_column_is_read_with_its_default(tmp_path, form):
    options = pyarrow.csv.ConvertOptions(strings_can_be_null=True)
    tables = {
        name: pyarrow.csv.read_csv(io.BytesIO(text.encode()), convert_options=options)
        for name, text in TABLES.items()
    }
    (tmp_path / "instance.toml").write_text("format = 2\nperiods = 3\n")
    for name, table in tables.items():
        if form == "csv":
            (tmp_path / f"{name}.csv").write_text(TABLES[name])
        else:
            pq.write_table(table, tmp_path / f"{name}.parquet")
    made = make_instance(periods=3, **tables) if form == "memory" else read_instance(tmp_path)
    assert made.format == 2
    assert made.servers.storage_per_gb_month.tolist() == [0.02, 0]
    assert made.servers.egress_per_gb.tolist() == [0, 0.1]
    assert made.contents.min_replicas.tolist() == [2, 1]
    assert made.contents.max_replicas.tolist() == [math.inf, 1]
    assert made.requests.limit_ms.tolist() == [math.inf, 30]
    assert list(zip(*vars(made.rules).values(), strict=True)) == [(True, 0, -1, 0, 2), (False, 1, 1, 1, 1)]
    assert list(zip(*vars(made.calendar).values(), strict=True)) == [(1, 1, 0.5, 0)]


@pytest.mark.parametrize(("edit", "message"), INVALID, ids=[message for _, message in INVALID])
def test_an_invalid_value_is_reported_where_it_is(tmp_path, edit, message):
    with pytest.raises(InputError, match=message) as caught:
        read_instance(write_worked(tmp_path, FORMAT_2, edit))
    assert "problems" not in str(caught.value)


def test_the_fewest_replicas_cannot_exceed_the_most(tmp_path):
    edit = with_column("contents.csv", "min_replicas,max_replicas", "2,1", ",")
    with pytest.raises(InputError, match="line 2: min_replicas 2 is above max_replicas 1"):
        read_instance(write_worked(tmp_path, FORMAT_2, edit))


@pytest.mark.parametrize("edit", FEATURES)
def test_prices_and_rules_apply_under_format_1_too(tmp_path, edit):
    old, new = (read_instance(write_worked(tmp_path / f"{len(f)}", *f, edit)) for f in ([], [FORMAT_2]))
    assert fingerprint(old) == fingerprint(new) != RELEASED_FINGERPRINT


def test_a_format_2_that_uses_nothing_new_is_format_1_to_the_fingerprint_and_the_writer(tmp_path):
    edits = FORMAT_2, with_column("servers.csv", "egress_per_gb", 0, 0, ""), rules(), calendar()
    instance = read_instance(write_worked(tmp_path / "in", *edits))
    assert (instance.format, fingerprint(instance)) == (2, RELEASED_FINGERPRINT)
    write_instance(instance, tmp_path / "out")
    assert (tmp_path / "out/instance.toml").read_text().startswith("format = 1\n")
    assert "egress" not in (tmp_path / "out/servers.csv").read_text()
    assert not (tmp_path / "out/rules.csv").exists()


def test_each_field_changes_the_fingerprint_and_survives_writing(tmp_path):
    found = {RELEASED_FINGERPRINT}
    for number, edit in enumerate(FEATURES):
        instance = read_instance(write_worked(tmp_path / str(number), FORMAT_2, edit))
        write_instance(instance, tmp_path / "out")  # over the one before, whose tables must not stay
        assert fingerprint(read_instance(tmp_path / "out")) == fingerprint(instance)
        found.add(fingerprint(instance))
    assert len(found) == 1 + len(FEATURES)


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_random_instances_survive_writing(tmp_path, format):
    with warnings.catch_warnings(action="ignore", category=PoprayWarning):
        for seed in range(15):
            instance = random_format_2_case(seed).instance
            write_instance(instance, tmp_path, format)
            assert fingerprint(read_instance(tmp_path)) == fingerprint(instance)


def test_writing_format_1_leaves_a_users_file_of_groups(tmp_path):
    instance = read_instance(write_worked(tmp_path))
    (tmp_path / "groups.csv").write_text("mine")
    write_instance(instance, tmp_path, "parquet")
    assert (tmp_path / "groups.csv").read_text() == "mine"


def test_force_replaces_generated_rules_but_not_a_file_added_to_format_1(tmp_path):
    plain, out = read_instance(write_worked(tmp_path / "a")), tmp_path / "out"
    ruled = read_instance(write_worked(tmp_path / "b", FORMAT_2, rules("pin,rio,,,")))
    for instance in ruled, plain:
        write_generated(instance, out, "csv", True, "a test")
        assert (out / "rules.csv").exists() == (instance is ruled)
    (out / "rules.csv").write_text("mine")
    with pytest.raises(InputError, match=r'holds "rules\.csv", which is not part of'):
        write_generated(plain, out, "csv", True, "a test")
    assert (out / "rules.csv").read_text() == "mine"


def film(price=0.001, **costs):
    return make_instance(
        periods=3,
        servers={
            "server": ["a", "b"],
            "disk_mb": [9, 9],
            "bandwidth_mbps": [9, 9],
            "egress_per_gb": [price] * 2,
        },
        contents={"content": ["film"], "size_mb": [3], "origin": ["a"]},
        requests={
            "content": ["film"],
            "site": ["b"],
            "period": [1],
            "max_rate_mbps": [9],
            "max_delay_ms": [5],
        },
        latency={"source": ["a"], "target": ["b"], "rtt_ms": [10]},
        costs=costs,
    )


def test_prices_in_money_need_a_price_for_lateness():
    with pytest.raises(InputError, match="State late_per_ms and miss"):
        film(delay=1e-6)
    assert film(delay=1e-6, miss=0, late_per_ms=0).costs.miss == 0


def test_the_largest_prices_are_solved_with():
    instance = film(1e30, delay=1e30, miss=1e30, late_per_ms=1e30, unserved_factor=1e30)
    assert solve(instance, workers=1).cost == pytest.approx(1e30 * 0.003)
