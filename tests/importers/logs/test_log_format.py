"""--log-format, on one request for /a at noon with 7,000 bytes."""

import pytest
from hypothesis import given, strategies as st

from popray import InputError, import_logs
from tests.importers.logs.sample_logs import NOON, demand
from tests.importers.logs.test_vendors import COMBINED, GET, IP, ISO, LOCAL, assert_is_the_request

NGINX_MAIN = """log_format  main escape=default '$remote_addr - $remote_user [$time_local] "$request" '
                      '$status $body_bytes_sent "$http_referer" "$http_user_agent"';"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("format", "line", "content"),
    [
        (NGINX_MAIN, COMBINED, "/a"),
        (r'LogFormat "%h %l %u %t \"%r\" %>s %b \"%{Referer}i\"" mine', COMBINED, "/a"),
        (r'"%h %l %u %t \"%r\" %>s %b"', COMBINED, "/a"),
        ("combined", COMBINED, "/a"),
        (
            '"$request" $status $content_length $request_length $bytes_sent "$time_local"',
            f'{GET} 200 5 50 7000 "{LOCAL} +0000"',
            "/a",
        ),
        (
            r"$time_iso8601\t$http_user_agent\t$host$request_uri\t${bytes_sent}",
            f"{ISO}+00:00\tAn Agent\th.io/a?x\t7000",
            "h.io/a",
        ),
        ("$msec $scheme://$host$uri$is_args$args $bytes_sent", f"{NOON}.1 https://h.io/a?x=1 7000", "h.io/a"),
        (
            "$msec $request $upstream_addr $upstream_status $status $bytes_sent",
            f"{NOON} GET /a HTTP/1.1 a:1, b:2 502, 200 200 7000",
            "/a",
        ),
        (
            "$remote_addr:$remote_port $msec $http_user_agent $status $uri $bytes_sent",
            f"::1:9 {NOON} An Agent 1.0 200 /a 7000",
            "/a",
        ),
        (
            '{"t":"$time_iso8601","ua":"$http_user_agent","u":"$uri","n":$bytes_sent}',
            rf'{{"t":"{ISO}+00:00","ua":"a\"b","u":"/a","n":7000}}',
            "/a",
        ),
        (
            "time:$time_local\treq:$request\tsize:$body_bytes_sent → $hostname",
            f"time:{LOCAL} +0000\treq:GET /a HTTP/2.0\tsize:7000 → x",
            "/a",
        ),
        (r"$timestamp\t$sc_bytes\t$cs_uri_stem\t$x_edge_location", f"{NOON}.5\t7000\t/a\tFRA56-P2", "/a"),
        (
            "%v:%p %{msec}t %m %U%q %s %>s %I %B %D",
            f"h.io:443 {NOON}123 GET /a?x=1 302 200 50 7000 9",
            "h.io/a",
        ),
        (
            '[%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t] %!200,304{Referer}i "%r" %O 100%%',
            f"[02/Mar/2026 13:00:00.123 +0100] - {GET} 7000 100%",
            "/a",
        ),
        (
            "%{begin:%m/%d/%y %I:%M:%S %p}t %{Host}i %{Varnish:hitmiss}x %U %b",
            "03/02/26 12:00:00 PM h.io hit /a 7000",
            "h.io/a",
        ),
        (
            "%{sec}t %{server.datacenter}V %{req.url}V %{resp.body_bytes_written}V",
            f"{NOON} FRA /a 7000",
            "/a",
        ),
    ],
)
def test_a_format_is_read_as_its_server_writes_it(load, format, line, content):
    assert_is_the_request(load(line + "\n", log_format=format), content)


def test_any_variable_can_be_named_as_a_field(load):
    imported = load(
        f"{NOON} /a 7 LHR", log_format="$msec $uri $bytes_sent $hostname", columns={"site": "hostname"}
    )
    assert demand(imported) == {("/a", "LHR", 0): 1}


@pytest.mark.parametrize(
    ("format", "cause"),
    [
        (" - [] ", "0 variables.*single quotes"),
        ("$a " * 151, "151 variables"),
        ("$a" * 2001, "limit is 4,000"),
        ("$http_a " * 11 + "$status", "11 headers outside quotes"),
        ("%h %l %u %t %Z", "no directive"),
        ("%h %{%V}t", "cannot be read"),
        ("[%START_TIME%] %RESPONSE_CODE%", "Envoy's"),
        (
            "$remote_addr - - [$time_local] $status $uri",
            r"only as far as `\$remote_addr - - \[\$time_local\] `",
        ),
        ('$remote_addr - - [$other] "$request" $status', "no column that gives a request's time"),
        (
            '$remote_addr - - [$time_local] "$request" $status$bytes_sent',
            r"nothing between \$status and \$bytes_sent",
        ),
    ],
)
def test_a_bad_format_is_refused_with_the_cause(load, format, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(COMBINED, log_format=format)
    assert IP not in str(refusal.value)


PIECES = ["$uri", "$msec", "$host", "$a", "%t", "%U", "%{%Y}t", "%{", "%", *" \"'\\[]()|*.^-é\t\n"]


@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_any_format_gives_an_instance_or_an_input_error(tmp_path_factory, pieces):
    log = tmp_path_factory.getbasetemp() / "any-format.log"
    log.write_text(f"{NOON} /a (x)\n")
    try:
        assert import_logs(log, log_format="$msec $uri " + "".join(pieces)).read["lines"] == 1
    except InputError as error:
        assert "--log-format" in str(error) or "any-format.log" in str(error)  # noqa: PT017
