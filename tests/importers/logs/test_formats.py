import gzip
import json
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from popray import InputError, PoprayWarning, import_logs
from popray.importers.airports import airport_code
from popray.importers.logs.files import site_in_name
from tests.importers.logs.written import (
    CLIENT,
    NOON,
    WRITERS,
    Hit,
    cloudflare,
    cloudfront,
    column,
    combined,
    demand,
    fastly,
    trace,
)

HITS = [Hit(130), Hit(0), Hit(59), Hit(61, "/b", 50), Hit(5, method="HEAD"), Hit(6, status=404)]
DEMAND = {("/a", "FRA", 0): 2, ("/b", "FRA", 1): 1, ("/a", "FRA", 2): 1}
PACKINGS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "unended": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_same_demand(load, write, packing):
    imported = load(PACKINGS[packing](write(HITS)), period=60)
    assert demand(imported) == DEMAND
    assert column(imported.instance.contents, "size_mb") == {"/a": 0.001, "/b": 0.00005}
    assert imported.read["lines"] == 6
    assert imported.skipped == {"with the method HEAD": 1, "with an error (4xx, 5xx)": 1}


def test_cloudfront_files_joined_end_to_end_may_change_their_fields(load):
    newer = "#Version: 1.0\n#Fields: timestamp(ms) cs-uri-stem sc-bytes x-edge-location\n"
    imported = load(cloudfront([Hit()]) + newer + f"{NOON}250\t/b\t70\tDFW55-C1\n" + cloudfront([Hit()]))
    assert demand(imported) == {("/a", "FRA", 0): 2, ("/b", "DFW", 0): 1}


def test_cloudfronts_times_are_utc_whatever_the_flag_says(load):
    assert load(cloudfront([Hit()]), timezone="Asia/Tokyo").read["first"] == "2026-03-02T12:00:00Z"


def test_a_syslog_prefix_gives_fastlys_site(load):
    prefix = "<134>2026-03-02T12:00:00Z cache-sjc3128 name[62959]: "
    line = json.dumps({"timestamp": NOON, "url": "/a", "bytes": 5}) + "\n"
    for body in (line, combined([Hit()])):
        assert demand(load(prefix + body)) == {("/a", "SJC", 0): 1}


def test_requests_of_the_cdn_to_itself_are_not_demand(load):
    shield = fastly([Hit(site="IAD")]).replace("true", "false")
    assert demand(load(fastly([Hit()]) + shield)) == {("/a", "FRA", 0): 1}
    sources = ("eyeball", "edgeWorkerFetch")
    lines = [cloudflare([Hit()]).replace("{", f'{{"ClientRequestSource": "{each}", ') for each in sources]
    assert demand(load("".join(lines))) == {("/a", "FRA", 0): 1}


def test_a_json_line_of_other_types_is_read_and_a_broken_one_counted(load):
    good = fastly([Hit()])
    odd = [good.replace(": 200", ': "200"'), good[:50] + "\n", "{} null {}\n", "null\n", "[" * 5000 + "\n"]
    imported = load(good * 300 + "".join(odd) + good * 300)
    assert demand(imported) == {("/a", "FRA", 0): 601}
    assert sum(imported.skipped.values()) == 4


def test_nested_keys_are_named_with_dots(load):
    line = {"time": NOON, "request": {"uri": "/a"}, "event": {"pop": "LHR", "sent": 9}}
    imported = load(json.dumps(line), columns={"site": "event.pop", "bytes": "event.sent"})
    assert demand(imported) == {("/a", "LHR", 0): 1}
    assert imported.read["kept"]["bytes"] == 9


@pytest.mark.parametrize(
    ("before", "request_line", "name"),
    [
        (f"{CLIENT} - -", "GET /a", "/a"),
        (f"{CLIENT} - -", "GET /a b.gif HTTP/1.0", "/a b.gif"),
        ("2001:db8::1 - some one", r"GET /a\"b HTTP/2.0", r"/a\"b"),
        (f"{CLIENT} - -", "GET http://me:secret@example.com/a?b=1 HTTP/1.1", "example.com/a"),
        (f"Example.com:443 {CLIENT} - -", "GET /a HTTP/1.1", "example.com/a"),
        ("client.example.net - -", "GET /a HTTP/1.1", "/a"),
    ],
)
def test_the_common_format_is_read_as_servers_write_it(load, before, request_line, name):
    imported = load(f'{before} [02/Mar/2026:12:00:00 +0000] "{request_line}" 200 5\n')
    assert demand(imported) == {(name, "FRA", 0): 1}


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


def test_a_trace_from_a_spreadsheet_keeps_its_units_and_counts(load):
    text = "Views in March\n\nTime (ms);Video;PoP;Size (MB);Hits\n0;007;fra;1,5;3\n90000;Who?;fra;2;0,5\n"
    imported = load(text, period=60)
    assert demand(imported) == {("007", "fra", 0): 3, ("Who?", "fra", 1): 0.5}
    assert column(imported.instance.contents, "size_mb") == {"007": 1.5, "Who?": 2}


def test_a_parquet_trace_keeps_its_types(tmp_path):
    times = pa.array([datetime(2026, 3, 2, 12, tzinfo=UTC)] * 2, pa.timestamp("us", "Asia/Tokyo"))
    sites = pa.array(["NRT", None]).dictionary_encode()
    pq.write_table(
        pa.table({"ts": times, "obj_id": [2**62 + 1] * 2, "pop": sites, "size": [9, 9]}), tmp_path / "t"
    )
    imported = import_logs(tmp_path / "t")
    assert demand(imported) == {(str(2**62 + 1), "NRT", 0): 1}
    assert (imported.read["first"], imported.skipped) == ("2026-03-02T12:00:00Z", {"with no site": 1})


def test_a_column_that_is_not_recognised_is_asked_for(load):
    with pytest.raises(InputError, match=r"time, film.*--column content=NAME"):
        load("time,film\n1,a\n")
    with pytest.warns(PoprayWarning, match="bytes=byts"):
        imported = load("time,film,byts\n1,a,5\n", columns={"content": "film"})
    assert "1 MB" in imported.assumed["no size"]


def test_a_folder_is_read_once_with_sites_from_its_names(tmp_path):
    for name in ("fra/access.log", "fra/access.log.1", "lhr/access.log", ".hidden/access.log"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(combined([Hit()]))
    (tmp_path / "README").write_text("These are our logs.\n")
    (tmp_path / "empty.log").touch()
    (tmp_path / "other.csv").write_text(trace([Hit(site="NRT")]))
    with pytest.warns(PoprayWarning, match="README"):
        imported = import_logs([tmp_path, tmp_path / "lhr/access.log"])
    assert demand(imported) == {("/a", "fra", 0): 2, ("/a", "lhr", 0): 1, ("/a", "NRT", 0): 1}


def test_what_precedes_the_end_of_a_cut_archive_is_kept(load):
    whole = gzip.compress(combined([Hit(second, f"/{second}") for second in range(1000)]).encode())
    with pytest.warns(PoprayWarning, match="cut short"):
        imported = load(whole[: len(whole) // 2])
    assert 300 < imported.read["kept"]["requests"] == imported.read["lines"] < 700


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("fra1-access.log.2.gz", "fra1"),
        ("access.paris.2026-03-02.log.zst", "paris"),
        ("edge-2.access.log-20260302.gz", "edge-2"),
        ("lhr/2026/03/02/access_log", "lhr"),
        ("monday.log", ""),
        ("day2.csv", ""),
    ],
)
def test_a_files_name_gives_the_same_site_every_day(name, site):
    assert site_in_name(name) == site


@pytest.mark.parametrize(
    ("site", "code"),
    [
        *(("FRA53", "FRA"), ("DFW55-C1", "DFW"), ("cache-bfi-kbfi7400031-BFI", "BFI"), ("edge-lis-2", "LIS")),
        *(
            ("ams1.example.com", "AMS"),
            ("los-angeles", None),
            ("web1", None),
            ("POP2", None),
            ("paris", None),
        ),
    ],
)
def test_only_a_name_that_is_a_code_stands_for_an_airport(site, code):
    assert airport_code(site) == code
