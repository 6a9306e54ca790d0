"""One request, for /a at noon with 7,000 bytes, as each tool writes it."""

import json

import pytest

from popray import InputError, import_logs
from popray.importers.airports import airport_coordinates
from popray.importers.logs.fields.vendors import VENDORS
from tests.importers.logs.sample_logs import NOON, demand

pytestmark = pytest.mark.filterwarnings("error")

ISO, LOCAL, IP, GET = "2026-03-02T12:00:00", "02/Mar/2026:12:00:00", "192.0.2.7", '"GET /a HTTP/1.1"'
COMBINED = f'{IP} - - [{LOCAL} +0000] {GET} 200 7000 "-" "An Agent"'
PLAIN = {"time": NOON, "url": "/a", "bytes": 7000}

LINES = [
    (
        "S3 server access log",
        "b/a",
        f'own b [{LOCAL} +0000] {IP} - 3E57 REST.GET.OBJECT a {GET} 200 - 7000 7000 9 8 "-"',
    ),
    (
        "AWS load balancer log",
        "h.io/a",
        f'h2 {ISO}.1Z app/x/1 {IP}:9 - -1 -1 -1 200 - 50 7000 "GET https://h.io:443/a HTTP/2.0"',
    ),
    (
        "AWS load balancer log",
        "h.io/a",
        f'{ISO}.1Z classic {IP}:9 {IP}:80 0.1 0.1 0.1 200 200 50 7000 "GET http://h.io:80/a HTTP/1.1"',
    ),
    ("Envoy log", "h.io/a", f'[{ISO}.3Z] {GET} 200 - 50 7000 9 - "{IP}" "An Agent" "id" "h.io" "{IP}:80"'),
    (
        "Istio log",
        "h.io/a",
        f'[{ISO}.3Z] {GET} 200 - via_upstream - "-" 50 7000 9 8 "-" "An Agent" "id" "h.io" "{IP}:80" x',
    ),
    (
        "HAProxy log",
        "/a",
        f"{IP}:9 [{LOCAL}.2] f~ b/s 0/0/1/7/+9 200 +7000 - - ---- 3/3/1/1/0 0/0 "
        f'{{h.io|x y}} "GET https://h.io/a HTTP/2.0"',
    ),
    (
        "Squid log",
        "h.io/a",
        f"{NOON}.283     23 {IP} TCP_MEM_HIT/200 7000 GET http://h.io/a - HIER_NONE/- text/html",
    ),
    (
        "Bunny log",
        "h.io/a",
        f"REVALIDATED|200|{NOON}502|7000|4|{IP}|-|https://h.io/a|FRA|An Agent|id|PT|6800|-|-",
    ),
    (
        "CloudFront real-time log",
        "h.io/a",
        f"{NOON}.8 {IP} {IP} 0.004 200 7000 GET https h.io /a?x=1 50 FRA56-P2 id".replace(" ", "\t"),
    ),
    ("common or combined log", "/a", f'{COMBINED} 311 "router@docker" "http://{IP}:80" 4ms'),
    ("common or combined log", "h.io/a", f"h.io {COMBINED}"),
    ("common or combined log", "/a", f"{IP}, {COMBINED}"),
    ("common or combined log", "h.io/a", COMBINED.replace("] ", '] "h.io" ')),
    ("common or combined log", "/a", COMBINED.replace("] ", "] HIT ")),
    (
        "CloudFront log",
        "/a",
        {"timestamp(ms)": f"{NOON}000", "cs-uri-stem": "/a", "cs-bytes": "50", "sc-bytes": "7000"},
    ),
    (
        "Cloudflare Logpush log",
        "/a",
        {
            "EdgeStartTimestamp": NOON,
            "ClientRequestURI": "/a",
            "ClientRequestBytes": 50,
            "EdgeResponseBytes": 7000,
        },
    ),
    ("Fastly log", "/a", PLAIN | {"fastly_server": "cache-fra-eddf8230077"}),
    (
        "Akamai DataStream log",
        "h.io/a",
        {"reqTimeSec": f"{NOON}", "reqHost": "h.io", "reqPath": "a", "totalBytes": "7000", "city": "LISBON"},
    ),
    (
        "Azure Front Door log",
        "h.io/a",
        {
            "TimeGenerated": f"{ISO}Z",
            "trackingReference_s": "x",
            "requestUri_s": "https://h.io/a",
            "requestBytes_s": "50",
            "responseBytes_s": "7000",
            "pop_s": "FRA",
        },
    ),
    (
        "Google Cloud CDN log",
        "h.io/a",
        {
            "timestamp": f"{ISO}Z",
            "httpRequest": {"requestUrl": "https://h.io/a", "requestSize": "50", "responseSize": "7000"},
            "jsonPayload": {"cacheId": "del-2345, FRA-3456"},
        },
    ),
    (
        "Traefik log",
        "/a",
        {
            "StartUTC": f"{ISO}Z",
            "RequestPath": "/a",
            "RequestCount": 9,
            "RequestContentSize": 50,
            "DownstreamContentSize": 7000,
        },
    ),
    (
        "Caddy log",
        "h.io/a",
        {
            "ts": NOON + 0.5,
            "request": {"remote_ip": IP, "host": "h.io", "uri": "/a"},
            "bytes_read": 50,
            "size": 7000,
            "status": 200,
        },
    ),
    (
        "Elastic Common Schema log",
        "/a",
        {
            "_source": {
                "@timestamp": f"{ISO}Z",
                "log": {"file": {"path": "/x"}},
                "url.path": "/a",
                "source": {"bytes": 50, "geo": {"city": "Lisbon"}},
                "http.response.body.bytes": 7000,
            }
        },
    ),
    (
        "JSON lines log",
        "/a",
        {
            "started": {"time": NOON},
            "request": {"uri": "/a", "size": 50},
            "response": {"status": 200, "size": 7000},
            "client": {"region": "eu"},
        },
    ),
    ("JSON lines log", "/a", {"time": 0.25, "ts": NOON, "url": "/a", "bytes": 7000}),
    ("JSON lines log", "/a", PLAIN | {"client_ip": IP, "country": "PT", "region": "Algarve", "city": "Faro"}),
    (
        "JSON lines log",
        "/a",
        {
            "msec": NOON,
            "uri": "/a",
            "remote_addr": IP,
            "content_length": 50,
            "sent_http_content_length": 7000,
        },
    ),
    (
        "JSON lines log",
        "/a",
        PLAIN | {"ip": IP, "city": "Faro", "server": "nginx/1.2", "location": "https://h.io/b"},
    ),
    (
        "JSON lines log",
        "/a",
        {
            "date": f"{ISO}Z",
            "status": "info",
            "http": {"url": "/a", "status_code": 200},
            "network": {"bytes_read": 50, "bytes_written": 7000},
        },
    ),
    (
        "W3C log",
        "/a",
        "#Fields: date time cs(User-Agent) cs-uri cs-bytes sc-bytes\n"
        '2026-03-02 12:00:00 "An ""Agent"", too" /a?x=1 50 7000',
    ),
]
PREFIXES = [
    "Mar  2 12:00:01 edge nginx: ",
    f"{ISO}.123456+00:00 edge nginx[41]: ",
    f'<190>1 {ISO}Z edge nginx 41 - [meta id="1"] ',
    "98 <134>Mar  2 12:00:01 nginx: ",
    f"{ISO}.1Z stdout F ",
    "proxy-1  | ",
    f"{ISO}.123456789Z ",
]


def text_of(line):
    return json.dumps(line) if isinstance(line, dict) else line


def assert_is_the_request(imported, content):
    assert demand(imported) == {(content, "FRA", 0): 1}
    assert (imported.read["first"], imported.read["demand"]["bytes"]) == (f"{ISO}Z", 7000)


@pytest.mark.parametrize(("vendor", "content", "line"), LINES)
def test_a_tools_line_is_read_unaided(load, vendor, content, line):
    imported = load(text_of(line) + "\n")
    assert list(imported.read["formats"]) == [vendor]
    assert_is_the_request(imported, content)


def test_every_vendor_has_a_line():
    assert {vendor.name for vendor in VENDORS} <= {vendor for vendor, *_ in LINES}


@pytest.mark.parametrize("prefix", PREFIXES)
def test_any_prefix_is_passed_over(load, prefix):
    for _, content, line in (*LINES[1:8], LINES[10], ("", "/a", PLAIN)):
        assert_is_the_request(load(prefix + text_of(line)), content)
    given = load(f"{prefix}{NOON} /a 7000", log_format="$msec $uri $bytes_sent")
    assert_is_the_request(given, "/a")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps([PLAIN], indent=1), "in an array"),
        (json.dumps({"records": [PLAIN]}), "in an array"),
        (json.dumps({"log": COMBINED, "time": f"{ISO}Z"}), r"jq -r \.log"),
        (f"{NOON} {IP} /a 200 7000\n" * 2, "has no header.*--log-format(?!.*--column)"),
    ],
)
def test_a_log_that_cannot_be_read_is_refused_with_the_cause(load, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(text)
    assert IP not in str(refusal.value)


def test_a_second_number_after_the_status_is_questioned(load):
    with pytest.raises(InputError, match=r"like the request's length.*--log-format"):
        load(COMBINED.replace(" 7000", " 50 7000"))
    assert_is_the_request(load(COMBINED.replace(" 7000", " 7000 50")), "/a")


def test_folders_may_give_the_site_and_the_date_unless_a_flag_does(tmp_path):
    for name, text in (
        ("pop=FRA/dt=2026-03-02/data_0.csv", "time,url\n12:00:00,/a\n"),
        ("pop=LHR/x.log", COMBINED),
    ):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "_SUCCESS").write_text("done\n")
    assert demand(import_logs(tmp_path)) == {("/a", "FRA", 0): 1, ("/a", "LHR", 0): 1}
    assert demand(import_logs(tmp_path, site="AMS")) == {("/a", "AMS", 0): 2}


@pytest.mark.parametrize(
    "code", ["RUN", "KIV", "FRU", "PNH", "JXG", "QWJ", "XNH", "ZDM", "QAS", "WSI", "QPG", "CHI"]
)
def test_a_cdns_site_with_an_unusual_code_is_placed(code):
    assert airport_coordinates(code) is not None
    assert airport_coordinates("run") is None
