import gzip
import json
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from popray import InputError, PoprayWarning, import_logs
from tests.importers.logs.sample_logs import (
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
    with pytest.warns(PoprayWarning, match="--timezone has no effect"):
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
        (f"{CLIENT} - -", "GET /a b.gif HTTP/1.0", "/a%20b.gif"),
        ("2001:db8::1 - some one", r"GET /a\"b HTTP/2.0", "/a%22b"),
        (f"{CLIENT} - -", "GET http://me:secret@example.com/a?b=1 HTTP/1.1", "example.com/a"),
        (f"Example.com:443 {CLIENT} - -", "GET /a HTTP/1.1", "example.com/a"),
        ("client.example.net - -", "GET /a HTTP/1.1", "/a"),
    ],
)
def test_the_common_format_is_read_as_servers_write_it(load, before, request_line, name):
    imported = load(f'{before} [02/Mar/2026:12:00:00 +0000] "{request_line}" 200 5\n')
    assert demand(imported) == {(name, "FRA", 0): 1}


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
    with pytest.raises(InputError, match="1 of 2 lines name no site"):
        import_logs(tmp_path / "t")
    imported = import_logs(tmp_path / "t", skip_unreadable=True)
    assert demand(imported) == {(str(2**62 + 1), "NRT", 0): 1}
    assert (imported.read["first"], imported.skipped) == ("2026-03-02T12:00:00Z", {"with no site": 1})


def test_what_precedes_the_end_of_a_cut_archive_is_kept(load):
    whole = gzip.compress(combined([Hit(second, f"/{second}") for second in range(10_000)]).encode())
    with pytest.raises(InputError, match=r"cut short.*--skip-unreadable"):
        load(whole[: len(whole) // 2])
    imported = load(whole[: len(whole) // 2], skip_unreadable=True)
    assert 3000 < imported.read["kept"]["requests"] == imported.read["lines"] < 7000


@pytest.mark.parametrize("write", WRITERS)
def test_a_line_of_json_does_not_decide_the_format(load, write):
    imported = load('{"level":"info","msg":"started"}\n' + write([Hit()] * 30))
    assert demand(imported) == {("/a", "FRA", 0): 30}


def test_json_requests_are_read_among_many_other_lines(load):
    assert demand(load("starting worker\n" * 5 + fastly([Hit()] * 2))) == {("/a", "FRA", 0): 2}
    with pytest.raises(InputError, match="3 of 7 lines could not be read"):
        load(combined([Hit(path="/b")] * 3) + fastly([Hit()] * 4))
