import tempfile
import warnings
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings, strategies as st

from popray.errors import InputError, PoprayWarning
from popray.io.instance.files import read_instance
from popray.library.check import check
from tests.io.worked import FILES, write_worked

TOML, SERVERS, CONTENTS, REQUESTS = "instance.toml", "servers.csv", "contents.csv", "requests.csv"
LATENCY, PLACEMENT, DELIVERIES = "latency.csv", "plan/placement.csv", "plan/deliveries.csv"

# (file, old text, new text, a pattern for the message)
FAULTS = [
    (TOML, None, None, "has no instance.toml"),
    (TOML, "format = 1", "format = 4", r"toml, line 1: format 4 is newer.*Upgrade"),
    (TOML, "periods = 4", "", "periods is missing"),
    (TOML, "= 4", "= 0", 'toml, line 2: periods is "0"'),
    (TOML, "= 4", "= 4.5", "line 2: periods is 4.5.*whole"),
    (TOML, "= 4", '= "4"', "line 2: .*without quotes"),
    (TOML, "= 4", "= true", "line 2: periods"),
    (TOML, "= 4", "= 1000000000", "line 2: periods"),
    (TOML, "= 4", "=", "line 2.*valid TOML"),
    (TOML, "= 4", "= 4\nperiod_seconds = 0", "line 3: period_seconds.*above 0"),
    (TOML, "= 4", "= 4\ncosts = 3", "line 3: costs.*table"),
    (TOML, "= 4", "= 4\n[costs]\nbacklog_factor = 1", "line 4: backlog_factor.*above 1"),
    (TOML, "= 4", "= 4\n[costs]\nunserved_factor = 0.5", "line 4: unserved_factor.*at least 1"),
    (TOML, "= 4", "= 4\n[costs]\nmiss = nan", "line 4: miss"),
    (SERVERS, None, None, "no servers.csv or servers.parquet.*server, disk_mb, bandwidth_mbps"),
    (SERVERS, None, "", "servers.csv is empty"),
    ("servers.parquet", None, "", "both servers.csv and servers.parquet"),
    ("replicas.parquet", None, "junk", "replicas.parquet cannot be read"),
    (SERVERS, "disk_mb", "dsk_mb", 'line 1: the column "disk_mb" is missing .is it "dsk_mb"'),
    (SERVERS, "bandwidth_mbps", "disk_mb", 'line 1: the column "disk_mb" is repeated'),
    (SERVERS, "porto", "rio", 'servers.csv, line 4: server "rio" is repeated.*line 2'),
    (SERVERS, "lisbon,300", "lisbon,-300", 'servers.csv, line 3: disk_mb is "-300".*at least 0'),
    (SERVERS, "lisbon,300", "lisbon,NaN", 'line 3: disk_mb is "NaN"'),
    (SERVERS, "lisbon,300", "lisbon,inf", 'line 3: disk_mb is "inf".*finite'),
    (SERVERS, "lisbon,300", "lisbon,300MB", 'line 3: disk_mb is "300MB", which is not a number'),
    (SERVERS, "lisbon,300", "lisbon,", "line 3: disk_mb is empty"),
    (SERVERS, "lisbon,300", "\n\nlisbon,x", "line 5: disk_mb"),
    (SERVERS, "lisbon,300", '"two\nlines",0,0\nlisbon,x', "line 5: disk_mb"),
    (SERVERS, "lisbon,300", "lisbon", "line 3: the header has 3 cells but this line has 2"),
    (SERVERS, None, "PK\x03\x04\x14\0", "servers.csv is a zip archive.*save the sheet as CSV"),
    (SERVERS, None, "\0" * 100, "servers.csv is not a text file"),
    (SERVERS, None, "rio,1000,80\nlisbon,300,20\n", "line 1: the column .server. is missing.*has .rio."),
    (SERVERS, "server,", "faro,5,5\nserver,", "line 1: this looks like a row.*above the header"),
    (SERVERS, "rio,1000", 'rio,"1,000"', "line 2: disk_mb is .1,000., which is ambiguous"),
    (SERVERS, "rio,1000,80", "rio,1000,80,5", "line 2: the header has 3 cells but this line has 4"),
    (SERVERS, "lisbon", '"lisbon', "line 3: a quote is opened here"),
    (
        LATENCY,
        None,
        'source,target,rtt_ms,note\nrio,lisbon,1,"a\nrio,porto,1,b\n',
        "line 2: a quote is opened",
    ),
    (REQUESTS, "20,2,1,0,", "20,2,5,1,0,", "line 3: the header has 9 cells.*decimals with a point"),
    (TOML, "= 4", "= 4\nms_per_km = 0,01", "line 3.*decimals with a point"),
    (TOML, "= 4", "=\u00a04", "line 2.*no-break space"),
    (TOML, "= 4", "= " + "[" * 5000, "instance.toml cannot be read"),
    (SERVERS, "80\nlisbon,300", "0\nlisbon,0", "no server is serving"),
    (SERVERS, None, "server,disk_mb,bandwidth_mbps,latitude\nrio,1,1,91\n", "line 2: latitude.*-90 to 90"),
    (CONTENTS, "300", "0", "contents.csv, line 2: size_mb.*above 0"),
    (CONTENTS, "rio,1", "rio,4", "line 3: first_period 4 is outside the horizon"),
    (CONTENTS, "rio,1", "Rio,1", 'line 3: origin "Rio" is not in servers.csv .did you mean "rio"'),
    (CONTENTS, None, "content,size_mb,origin,keep_origin\nf,1,rio,maybe\n", "line 2: keep_origin.*true or"),
    (CONTENTS, None, "content,size_mb,origin,first_period,last_period\nf,1,rio,2,1\n", "line 2: .*is after"),
    (REQUESTS, "lisbon", "Lisboa", 'requests.csv, line 3: site "Lisboa" is not in .*mean "lisbon"'),
    (REQUESTS, "b,patch", "a,patch", 'line 3: request "a" is repeated'),
    (REQUESTS, "lisbon,2", "lisbon,0", 'line 3: period 0 is outside the life of content "patch"'),
    (REQUESTS, "lisbon,2", "lisbon,2.5", "line 3: period.*whole number"),
    (REQUESTS, "lisbon,2", "lisbon,-1", "line 3: period"),
    (REQUESTS, "lisbon,2", "lisbon,4294967298", "line 3: period"),
    (REQUESTS, "5,100", "5,nan", "line 2: max_delay_ms"),
    (LATENCY, None, None, "servers.csv, line 4: .*lacks a latitude or longitude"),
    (LATENCY, "lisbon,porto,10\n", "", 'line 4: server "porto" cannot be reached.*latency.csv'),
    (LATENCY, "porto,10", "porto,10\nrio,lisbon,90", "latency.csv, line 4: .*90.0 here and 100.0 on line 2"),
    (LATENCY, None, "source,target,rtt_ms,period\nrio,lisbon,1,\nrio,porto,1,0\n", '"porto".*in period 1'),
    (CONTENTS, "300", "1001", 'contents.csv, line 2: content "film" cannot fit anywhere'),
    ("replicas.csv", None, "content,server\nfilm,porto\n", 'servers.csv, line 4: server "porto" cannot fit'),
    (CONTENTS, "300,rio,0\npatch,150", "900,rio,0\npatch,900", "alive in period 1 cannot fit"),
    (
        CONTENTS,
        None,
        "content,size_mb,origin,first_period,keep_origin\nfilm,900,rio,0,true\npatch,150,rio,1,\n",
        'line 2: server "rio" cannot fit what it must hold in period 1.*1,050 MB',
    ),
    (PLACEMENT, "film,lisbon", "flim,lisbon", 'placement.csv, line 3: content "flim".*mean "film"'),
    (PLACEMENT, "0,3", "0,4", "placement.csv, line 2: last_period 4 is outside the horizon"),
    (PLACEMENT, "1,1", "2,1", "placement.csv, line 3: first_period 2 is after"),
    (DELIVERIES, "b,rio", "z,rio", 'deliveries.csv, line 6: request "z" is not in'),
    (DELIVERIES, "0,0.5", "0,nan", "deliveries.csv, line 2: fraction"),
    (DELIVERIES, None, None, "no deliveries.csv"),
    ("plan/summary.json", None, '{"format": 2}', "summary.json: format 2 is newer"),
    ("plan/summary.json", None, "{", "summary.json cannot be read"),
]


@pytest.mark.parametrize(("file", "old", "new", "message"), FAULTS, ids=[fault[3] for fault in FAULTS])
def test_a_fault_is_reported_where_it_is(tmp_path, file, old, new, message):
    folder = write_worked(tmp_path, (file, old, new))
    with pytest.raises(InputError, match=message):
        check(folder, folder / "plan")


def test_a_path_that_is_no_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_instance(tmp_path / "nowhere")
    with pytest.raises(InputError, match="is a file"):
        read_instance(write_worked(tmp_path) / SERVERS)


def test_a_fault_in_parquet_names_its_row(tmp_path):
    write_worked(tmp_path, (SERVERS, None, None))
    servers = {"server": ["rio", "lisbon"], "disk_mb": [1.0, float("nan")], "bandwidth_mbps": [1, 1]}
    pq.write_table(pa.table(servers), tmp_path / "servers.parquet")
    with pytest.raises(InputError, match=r"servers\.parquet, row 1 .*disk_mb"):
        read_instance(tmp_path)


def test_a_setting_unlike_any_of_ours_gets_a_warning(tmp_path):
    with pytest.warns(PoprayWarning, match='line 3: the setting "author" is ignored'):
        read_instance(write_worked(tmp_path, (TOML, "= 4", "= 4\nauthor = 5")))


@settings(max_examples=150)
@given(st.sampled_from(sorted(FILES)), st.integers(0, 130), st.integers(0, 9), st.binary(max_size=4))
def test_damaged_text_gives_a_price_or_an_input_error(name, start, length, junk):
    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", PoprayWarning)
        folder = write_worked(Path(temporary))
        text = FILES[name].encode()
        (folder / name).write_bytes(text[:start] + junk + text[start + length :])
        try:
            outcome = check(folder, folder / "plan").cost
        except InputError as error:
            outcome = str(error)
        assert temporary in outcome if isinstance(outcome, str) else outcome > 0
