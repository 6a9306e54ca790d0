"""The logs that are recognised unaided. A new one is a new row of `VENDORS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Vendor:
    """A log has either lines of a fixed form, or named columns. Patterns are in RE2's syntax."""

    name: str
    line: str = ""  # matches a line; its groups are named after the fields
    optional: tuple[str, ...] = ()  # each gives one more field, in the files whose first lines have it
    mark: str = ""  # matches the name of a column that only this vendor has
    # For a field, its columns in order of preference. "" means that it has none, whatever the names suggest.
    columns: Mapping[str, str] = field(default_factory=dict)
    rewrites: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # a pattern and its replacement
    is_utc: bool = False  # also where a time does not say so
    names_its_files: bool = False  # at random, so that a file's name is a site only if it is a known one


_REQUEST = r'"(?P<request>(?:[^"\\]|\\.)*)"'
_STATUS = r"(?P<status>\d\d\d)"
_BYTES = r"(?P<bytes>\d+|-1?)"
_ISO_TIME = r"(?P<time>\d{4}-\d\d-\d\dT\S+?)"
_BRACKETED_TIME = r'\[(?P<time>\d[^\]"]{15,40})\]'
_HOST = r"(?P<host>[\w.-]*[A-Za-z][\w.-]*)(?::\d+)?"
_ENVOY_END = r' \d+ (?P<bytes>\d+) \d+ \S+ "[^"]*" "(?:[^"\\]|\\.)*" "[^"]*" "(?P<host>[^"]*)"'

COMBINED = Vendor(
    "common or combined log",
    # Nothing before the time is captured, because that part identifies the client.
    line=rf' (?P<time>\[\d[^\]"]{{15,40}}\]|\d{{4}}-\d\d-\d\dT\S+) +'
    rf'(?:"[^" ]*" +|[^" ]+ +){{0,3}}?{_REQUEST} {_STATUS} {_BYTES}(?:[ \t]|$)',
    optional=(
        rf"^{_HOST} (?:[\d.]+|\S*:\S*|\S+\.\S+) \S+ \S+ (?:\[|\d{{4}}-)",  # a virtual host leads the line
        r'(?:\]|T\d\d:\S+) "?(?P<host>[\w.-]*[A-Za-z][\w-]*\.[\w.-]+|localhost)(?::\d+)?"? "[A-Z]+ ',
    ),
)
W3C = Vendor("W3C log", columns={"content": "cs-uri-stem cs-uri"}, is_utc=True)
JSON_LINES = Vendor("JSON lines log")
FASTLY = Vendor("Fastly log", mark="^(fastly_|server_datacenter)", names_its_files=True)

# Of those that fit equally many of a file's first lines, the first is chosen.
VENDORS = (
    Vendor(
        "S3 server access log",
        line=rf"^\S+ (?P<host>\S+) {_BRACKETED_TIME} \S+ \S+ \S+ [A-Z0-9]+\.\S+ \S+ (?:{_REQUEST}|-) "
        r"(?P<status>\d\d\d|-) \S+ (?P<bytes>\d+|-) (?P<size>\d+|-)",
        names_its_files=True,
    ),
    Vendor(
        "AWS load balancer log",  # Application, or Classic, which lacks the first field
        line=rf"^(?:\w+ )?{_ISO_TIME} \S+ \S+:\d+ \S+(?: -?[\d.]+){{3}} (?P<status>\d\d\d|-) "
        rf"\S+ \d+ {_BYTES} {_REQUEST}",
        names_its_files=True,
    ),
    Vendor("Envoy log", line=rf"^{_BRACKETED_TIME} {_REQUEST} (?P<status>\d+) \S+{_ENVOY_END}"),
    Vendor(
        "Istio log",
        line=rf"^{_BRACKETED_TIME} {_REQUEST} (?P<status>\d+) \S+ "
        rf'(?:\S+ \S+ |"[^"]*" )?"[^"]*"{_ENVOY_END}',
    ),
    Vendor(
        "HAProxy log",
        line=rf"{_BRACKETED_TIME} \S+ \S+ (?:[-+]?\d+/){{4}}\+?\d+ (?P<status>-?\d+) \+?{_BYTES} "
        rf"(?:\S+ ){{5}}(?:\{{[^}}]*\}} ){{0,2}}{_REQUEST}",
        rewrites={"request": (r"^(\S+) https?://[^/ ]*", r"\1 ")},  # only HTTP/2 requests have the host
    ),
    Vendor(
        "Squid log",
        line=rf"^(?P<time>\d{{9,10}}\.\d+) +-?\d+ \S+ \w+/{_STATUS} {_BYTES} "
        r"(?P<method>\S+) (?P<content>\S+)",
    ),
    Vendor(
        "Bunny log",
        line=rf"^[A-Z_-]*\|{_STATUS}\|(?P<time>\d{{13}})\|{_BYTES}\|\d+\|[^|]*\|[^|]*\|(?P<content>[^|]+)\|"
        r"(?P<site>\w*)\|",
        names_its_files=True,
    ),
    Vendor(
        "CloudFront real-time log",  # with all fields, of which s-ip is the newest
        line=rf"^(?P<time>\d{{10}}\.\d+)\t\S+\t(?:\S+[.:]\S+[.:]\S+\t)?[\d.]+\t{_STATUS}\t{_BYTES}\t"
        r"(?P<method>\w+)\t\w+\t(?P<host>\S+)\t(?P<content>\S+)\t\d+\t(?P<site>[A-Z]{3}\S*)"
        r"(?:(?:\t\S*){16}\t(?:-|\w+/[^\t]+)\t(?P<length>\d+|-)\t\S+\t(?P<range_end>\d+|-))?",
        names_its_files=True,
    ),
    COMBINED,  # also Traefik's, Varnish's and Tomcat's text
    Vendor("CloudFront log", mark="^x.edge.|^timestamp.ms.$", is_utc=True, names_its_files=True),
    Vendor("Cloudflare Logpush log", mark="^(Edge|ClientRequest)[A-Z]", names_its_files=True),
    FASTLY,
    Vendor(
        "Akamai DataStream log",
        mark="reqTimeSec$",
        columns={
            "time": "reqTimeSec",
            "content": "reqPath",
            "query": "queryStr",
            "host": "reqHost",
            "bytes": "bytes totalBytes",
            "size": "objSize",
            "length": "rspContentLen",
            "site": "",
        },
        rewrites={"content": ("^/?", "/")},
        names_its_files=True,
    ),
    Vendor(
        "Azure Front Door log",  # the names with _s are those of Log Analytics
        mark="(?i)trackingReference(_s)?$",
        columns={
            "time": "time TimeGenerated TimeGeneratedUTC",
            "content": "requestUri requestUri_s",
            "method": "httpMethod httpMethod_s",
            "status": "httpStatusCode httpStatusCode_s httpStatusCode_d",
            "bytes": "responseBytes responseBytes_s",
            "site": "pop pop_s",
            "viewer": "isReceivedFromClient",
        },
        names_its_files=True,
    ),
    Vendor(
        "Google Cloud CDN log",
        mark="httpRequest.requestUrl$",
        columns={
            "content": "httpRequest.requestUrl",
            "method": "httpRequest.requestMethod",
            "status": "httpRequest.status",
            "bytes": "httpRequest.responseSize",
            "site": "cacheId",
        },
        # In Media CDN's chain of caches, the last is the client's.
        rewrites={"site": (r"^(?:.*, *)?([A-Za-z]{3})-\w+$", r"\1")},
        names_its_files=True,
    ),
    Vendor(
        "Traefik log",
        mark="^Downstream(ContentSize|Status)$",
        columns={"time": "StartUTC", "status": "DownstreamStatus", "bytes": "DownstreamContentSize"},
    ),
    Vendor("Caddy log", mark="^bytes_read$|^request.remote_ip$", columns={"bytes": "size", "size": ""}),
    Vendor(
        "Elastic Common Schema log",
        mark=r"(^|\.)(ecs\.version|url\.original|http\.response\.body\.bytes)$",
        columns={
            "content": "url.original url.path url.full",
            "host": "url.domain",
            "query": "url.query",
            "bytes": "http.response.body.bytes http.response.bytes",
            "status": "http.response.status_code",
            "method": "http.request.method",
            "site": "observer.geo.name",
        },
    ),
)
