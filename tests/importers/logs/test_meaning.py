"""One client's request counts once, at its own site, for its own content, at its whole size."""

import bz2
import gzip
import json
import lzma
import unicodedata

import numpy as np
import pytest

import popray
from popray import InputError, import_logs
from tests.importers.logs.sample_logs import (
    CLIENT,
    NOON,
    WRITERS,
    Hit,
    cloudflare,
    column,
    combined,
    demand,
    trace,
)

HITS = [Hit(7 * n, f"/file-{n % 5}.bin", 100_000 * (1 + n % 5)) for n in range(60)]
every_writer = pytest.mark.parametrize("write", WRITERS)


def requests(imported):
    return imported.instance.requests.count.sum()


def sizes(imported):
    return column(imported.instance.contents, "size_mb")


def json_lines(hits, **extra):
    """Each extra key's value is a function of the line's number."""
    rows = (
        {"timestamp": NOON + h.second, "pop": h.site, "url": h.path, "status": h.status, "bytes": h.bytes}
        | {key: value(n) for key, value in extra.items()}
        for n, h in enumerate(hits)
    )
    return "".join(json.dumps(row) + "\n" for row in rows)


def folder_of(tmp_path, files):
    (folder := tmp_path / "FRA").mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return folder


@every_writer
@pytest.mark.parametrize(("ending", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_file_beside_its_compressed_copy_counts_once(tmp_path, write, ending, module):
    packed = module.compress(write(HITS).encode())
    folder = folder_of(tmp_path, {"access.log.1": write(HITS), f"access.log.1.{ending}": packed})
    assert requests(import_logs(folder)) == 60
    assert requests(import_logs(folder, keep_repeats=True)) == 120


@every_writer
def test_parts_beside_their_concatenation_count_once(tmp_path, write):
    files = {"part-1.log": write(HITS[:25]), "part-2.log": write(HITS[25:]), "all.log": write(HITS)}
    assert requests(import_logs(folder_of(tmp_path, files))) == 60


@every_writer
def test_files_that_overlap_count_the_overlap_once(tmp_path, write):
    files = {"part-1.log": write(HITS[:40]), "part-2.log": write(HITS[30:])}
    assert requests(import_logs(folder_of(tmp_path, files))) == 60


@pytest.mark.parametrize("write", WRITERS[:-1])
def test_a_batch_that_is_appended_again_counts_once(load, write):
    assert requests(load(write([*HITS[:40], *HITS[20:40], *HITS[40:]]))) == 60


@every_writer
def test_a_client_that_asks_twice_in_a_second_counts_twice(load, write):
    assert requests(load(write([hit for hit in HITS for _ in range(2)]))) == 120


def test_equal_logs_of_two_sites_are_no_copies(tmp_path):
    for site in "FRA", "JFK":
        (tmp_path / f"{site}.log").write_text(combined(HITS))
    assert requests(import_logs(tmp_path)) == 120


@pytest.mark.parametrize(
    ("key", "internal", "clients"),
    [
        ("is_shield", True, False),
        ("fastly_is_edge", "0", "1"),
        ("cache_tier", "shield", "edge"),
        ("is_subrequest", 1, 0),
        ("ParentRayID", "8a1f00c2d3e4", "00"),
        ("is_background_fetch", "true", "false"),
    ],
)
def test_a_cdns_requests_to_itself_do_not_count(load, key, internal, clients):
    assert requests(load(json_lines(HITS, **{key: lambda n: internal if n % 3 else clients}))) == 20


def test_one_id_at_two_sites_is_refused_unless_a_column_tells_the_shield(load):
    hops = [hit._replace(site=site) for hit in HITS for site in ("FRA", "IAD")]
    log = json_lines(hops, request_id=lambda n: f"request-{n // 2:04}", second_hop=lambda n: n % 2 == 1)
    with pytest.raises(InputError, match="--column shield=NAME"):
        load(log)
    imported = load(log, columns={"shield": "second_hop"})
    assert (requests(imported), imported.instance.servers.name.to_pylist()) == (60, ["origin", "FRA"])


@pytest.mark.parametrize(("key", "value"), [("sampleInterval", 20), ("sample_rate", 0.05), ("sample_pct", 5)])
def test_a_sampled_line_counts_as_all_that_it_stands_for(load, key, value):
    assert requests(load(json_lines(HITS, **{key: lambda n: value}))) == pytest.approx(1200)


@pytest.mark.parametrize(
    ("key", "value"), [("sample_rate", 20), ("log_sampling", 0.05), ("sampled_1_in", 20)]
)
def test_a_doubtful_sampling_rate_is_asked_about(load, key, value):
    with pytest.raises(InputError, match=f"--column .?sample_interval={key}"):
        load(json_lines(HITS, **{key: lambda n: value}))


@pytest.mark.parametrize("is_sum", [False, True])
def test_a_roll_ups_bytes_are_a_sum_or_not_as_its_rows_show(load, is_sum):
    rows = [f"{NOON + 3600 * n},FRA,/c{n % 3},{10 - n},{2_000_000 * (10 - n) ** is_sum}\n" for n in range(9)]
    imported = load("time,site,url,requests,bytes\n" + "".join(rows))
    assert (requests(imported), set(sizes(imported).values())) == (54, {2})


@every_writer
@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("/libstdc++6.deb", ["/libstdc%2b%2b6.deb", "/libstdc%2B+6.deb"]),
        ("/a~rc1.deb", ["/a%7erc1.deb", "/x/../a%7Erc1.deb", "/./a~rc1.deb"]),
        ("/s%C3%A3o.jpg", ["/s%c3%a3o.jpg", "/são.jpg"]),
    ],
)
def test_a_content_has_one_name(load, write, name, spellings):
    hits = [Hit(n, path) for n, path in enumerate([name, *spellings])]
    assert demand(load(write(hits), period=60)) == {(name, "FRA", 0): len(hits)}


def test_a_default_port_and_capitals_do_not_make_another_host(load):
    urls = ["https://cdn.example.com/a", "https://CDN.example.com:443/a", "http://cdn.example.com.:80/a"]
    imported = load(trace([Hit(n, url) for n, url in enumerate(urls)]), period=60)
    assert demand(imported) == {("cdn.example.com/a", "FRA", 0): 3}


@pytest.mark.parametrize("write", [cloudflare, combined, trace])
def test_a_query_stays_only_where_it_names_the_file(load, write):
    hits = [Hit(n, f"/get?token=t{n}&f={n % 3}", 10**6 * (1 + n % 3)) for n in range(30)]
    hits += [Hit(30 + n, f"/logo.png?v={n % 3}") for n in range(9)]
    assert sizes(load(write(hits))) == {"/get?f=0": 1, "/get?f=1": 2, "/get?f=2": 3, "/logo.png": 0.001}


@every_writer
def test_a_version_keeps_its_name_and_a_clients_address_reaches_no_output(load, tmp_path, write):
    imported = load(write([Hit(0, "/chrome/1.0.154.53/setup.exe"), Hit(1, f"/whoami/{CLIENT}/me.png")]))
    assert list(sizes(imported)) == ["/chrome/1.0.154.53/setup.exe", "(contents that stay at the origin)"]
    assert requests(imported) == 2
    popray.write_instance(imported.instance, tmp_path / "out")
    written = "".join(path.read_text() for path in (tmp_path / "out").iterdir())
    assert CLIENT not in f"{written} {imported.read} {imported.assumed}"


@every_writer
@pytest.mark.parametrize(
    ("sent_mb", "size_mb", "count"),
    [
        pytest.param([3, 24, 24], 24, 2.125, id="the first was aborted"),
        pytest.param([24, 24, 3], 24, 2.125, id="the last was aborted"),
        pytest.param([10, 10, 10, 20, 20], 20, 5, id="it grew"),
        pytest.param([20, 20, 10, 10, 10], 10, 5, id="it was replaced by a smaller one"),
    ],
)
def test_a_size_is_that_of_the_latest_whole_version(load, write, sent_mb, size_mb, count):
    imported = load(write([Hit(100 * n, "/a", mb * 10**6) for n, mb in enumerate(sent_mb)]))
    assert (sizes(imported), requests(imported)) == ({"/a": size_mb}, pytest.approx(count))


@every_writer
def test_a_content_that_is_only_fetched_in_ranges_needs_its_size(load, tmp_path, write):
    log = write([Hit(n, "/film.mp4", 10**6, status=206) for n in range(40)])
    with pytest.raises(InputError, match="--sizes"):
        load(log)
    (tmp_path / "sizes.csv").write_text("path,Size (GB)\nfilm.mp4,0.02\n")
    imported = load(log, sizes=tmp_path / "sizes.csv")
    assert (sizes(imported), requests(imported)) == ({"/film.mp4": 20}, pytest.approx(2))


def test_the_origins_own_log_is_no_site(tmp_path):
    for name in "FRA", "origin-1":
        (tmp_path / f"{name}.log").write_text(combined(HITS))
    imported = import_logs(tmp_path)
    assert (requests(imported), imported.instance.servers.name.to_pylist()) == (60, ["origin", "FRA"])


@pytest.mark.parametrize(
    "line",
    [
        '{iso} {client} "GET /a HTTP/1.1" 200 5000 "-" "curl/8"',
        '[{local}] {client} - "GET /a HTTP/1.1" 200 5000 0.004',
        '{msec} {client} HIT "GET /a HTTP/2.0" 200 5000',
        "{iso}|{client}|GET|/a|200|5000|HIT",
    ],
)
def test_an_nginx_layout_may_begin_with_the_time(load, line):
    times = {"iso": "2026-03-02T12:00:00+00:00", "local": "02/Mar/2026:12:00:00 +0000", "msec": f"{NOON}.000"}
    imported = load(line.format(client=CLIENT, **times) + "\n")
    assert (sizes(imported), imported.read["first"]) == ({"/a": 0.005}, "2026-03-02T12:00:00Z")


@pytest.mark.parametrize("separator", ["\t", "|"])
def test_a_table_whose_rows_look_like_such_a_layout_keeps_its_sites(load, separator):
    log = trace([Hit(site="FRA"), Hit(site="JFK")]).replace(",", separator)
    assert demand(load(log)) == {("/a", "FRA", 0): 1, ("/a", "JFK", 0): 1}


def test_cities_may_share_a_name_that_the_log_never_uses(load, tmp_path):
    (sites := tmp_path / "sites.csv").write_text("site,lat,lon\nLondon,51.5,0\nLondon,43,-81\nBonn,50.7,7\n")
    servers = load(trace([Hit(site="Bonn")]), sites=sites).instance.servers
    assert column(servers, "latitude")["Bonn"] == 50.7
    with pytest.raises(InputError, match=r"sites\.csv, line 3.*repeated"):
        load(trace([Hit(site="London")]), sites=sites)


def test_a_site_in_two_unicode_forms_is_one(load):
    hits = [Hit(n, site=unicodedata.normalize(form, "São Paulo")) for n, form in enumerate(("NFC", "NFD"))]
    assert demand(load(trace(hits), period=60)) == {("/a", "São Paulo", 0): 2}


def test_several_sites_are_not_planned_on_guessed_round_trips(load):
    log = trace([Hit(site="FRA"), Hit(site="rack-7")])
    with pytest.raises(InputError, match=r"rack-7.*--default-rtt"):
        load(log)
    assert sorted(load(log, default_rtt=80).instance.latency.rtt_ms) == [20, 80]


def test_an_export_names_each_member_of_a_group(load):
    hits = [Hit(600 * (n // 30) + n % 30, f"/c{n % 30}", 10**6) for n in range(180)]
    instance = load(combined(hits), top=10, disk=30, period=600).instance
    assert len(instance.contents) == 11
    exported = popray.export(instance, popray.solve(instance, max_subproblems=0, workers=1).plan)
    copied = [row["content"] for row in exported.schedule.to_pylist() if row["action"] == "copy"]
    assert sorted(copied) == sorted({hit.path for hit in hits})
    members = {row["member"]: row["content"] for row in exported.groups.to_pylist()}
    assert {members.get(name, name) for name in copied} == set(exported.routing["content"].to_pylist())


def test_like_keeps_the_limits_on_delay(load, tmp_path):
    log = trace([Hit(0, "/a", site="FRA"), Hit(1, "/a", site="JFK")])
    popray.write_instance(load(log).instance, tmp_path / "earlier")
    header, *rows = (path := tmp_path / "earlier/requests.csv").read_text().splitlines()
    limited = [f"{row},{30 if 'FRA' in row else 70}" for row in rows]
    path.write_text("\n".join([f"{header},limit_ms", *limited]))
    later = load(log + trace([Hit(2, "/new", site="FRA")]).partition("\n")[2], like=tmp_path / "earlier")
    asked, sites = later.instance.requests, np.array(later.instance.servers.name)
    assert sorted(zip(sites[asked.site], asked.limit_ms, strict=True)) == [("FRA", 30)] * 2 + [("JFK", 70)]


@every_writer
def test_the_summary_names_only_the_logs_own_format(load, write):
    assert len(load(write(HITS)).read["formats"]) == 1
