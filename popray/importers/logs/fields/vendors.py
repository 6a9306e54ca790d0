"""The logs that are recognised unaided. A new one is a new row of `VENDORS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from popray.importers.logs.fields.conversions import on_distinct


@dataclass(frozen=True)
class Vendor:
    """A log has either lines of a fixed form, or named columns. Patterns are in RE2's syntax."""

    name: str
    line: str = ""  # matches a line; its groups are named after the fields
    usual: str = ""  # the form of most such lines, with the same fields, which is faster to read
    optional: tuple[str, ...] = ()  # each gives one more field, in the files whose first lines have it
    mark: str = ""  # matches the name of a column that only this vendor has
    # Each as FIELD=NAME,OTHER in order of preference. FIELD= means none, whatever the names suggest.
    columns: str = ""
    # For a field, or the `target` of a request: a pattern and its replacement.
    rewrites: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    is_utc: bool = False  # also where a time does not say so
    names_its_files: bool = False  # at random, so that a file's name is a site only if it is a known one
    may_omit_site: bool = False  # on some lines, which are then at the site of their file
    merges_slashes: bool = False  # so that //a is /a
    is_free_form: bool = False  # its users add and move fields
    site_codes: str = ""  # those that are not an airport's, each as CODE=AIRPORT
    has_other_codes: bool = False  # beyond those, so that an unlisted code is not taken for an airport's

    @property
    def own_columns(self) -> dict[str, str]:
        return dict(each.split("=") for each in self.columns.split())

    def rewritten(self, name: str, cells: pa.Array) -> pa.Array:
        if name not in self.rewrites:
            return cells
        return on_distinct(cells, lambda distinct: pc.replace_substring_regex(distinct, *self.rewrites[name]))

    def airport_of(self, code: str) -> str:
        """Empty if it is unknown."""
        listed = {each.partition("=")[0]: each[-3:] for each in self.site_codes.split()}
        return listed.get(code.upper().rstrip("0123456789"), "" if self.has_other_codes else code)


_REQUEST = r'"(?P<request>(?:[^"\\]|\\.)*)"'
_STATUS = r"(?P<status>\d\d\d)"
_BYTES = r"(?P<bytes>\d+|-1?)"
_ISO_TIME = r"(?P<time>\d{4}-\d\d-\d\dT\S+?)"
_BRACKETED_TIME = r'\[(?P<time>\d[^\]"]{15,40})\]'
_HOST = r"(?P<host>[\w.-]*[A-Za-z][\w.-]*)(?::\d+)?"
_ENVOY_END = r' \d+ (?P<bytes>\d+) \d+ \S+ "[^"]*" "(?:[^"\\]|\\.)*" "(?P<id>[^"]*)" "(?P<host>[^"]*)"'
_ANY_TIME = r"\d\d/\w{3}/\d{4}:[\d:.]+(?: [-+]\d{4})?|\d{4}-\d\d-\d\d[T ]\d\d:[^\s|\]\"]+|1\d{9}\.\d{3}"
_ESCAPED_TWICE = (r"%25([0-9A-Fa-f]{2})", r"%\1")
_S3_KEYS = {"content": ("^(.)", r"/\1"), "target": _ESCAPED_TWICE}  # the same in both styles of URL
_CONTENT_RANGE = r'[ "](?P<content_range>bytes \d+-\d+/\d+)'
_FROM_A_CDN = r'"(?P<puller>Amazon CloudFront)"'  # as the user agent, which makes this the origin's own log

_COMBINED = Vendor(
    "common or combined log",
    usual='$client[$time] "$request" $status $bytes ',
    line=rf"^[^\[]*\[(?P<time>\d[^\]]{{15,40}})\] {_REQUEST} {_STATUS} {_BYTES}(?:[ \t]|$)",
    optional=(
        rf"^{_HOST} (?:[\d.]+|\S*:\S*|\S+\.\S+) \S+ \S+ (?:\[|\d{{4}}-)",  # a virtual host leads the line
        r'(?:\]|:\d\d\S*|^\d+\.\d+)(?:[\s|]+(?:[\d.]+|-|[\da-f]*:[\da-f:]*))*[\s|]+"?'
        r'(?P<host>[\w.-]*[A-Za-z][\w-]*\.[\w.-]+|localhost)(?::\d+)?"?'
        r'(?:[\s|]+(?:[\d.]+|-))*[\s|]+"?[A-Z]+[\s|]/',
        _CONTENT_RANGE,
        _FROM_A_CDN,
    ),
    merges_slashes=True,
    is_free_form=True,
)
W3C = Vendor("W3C log", columns="content=cs-uri-stem,cs-uri", is_utc=True)
JSON_LINES = Vendor("JSON lines log")
FASTLY = Vendor("Fastly log", mark="^(fastly_|server_datacenter)", names_its_files=True)

# Of those that fit equally many of a file's first lines, the first is chosen.
VENDORS = (
    Vendor(
        "S3 server access log",
        line=rf"^\S+ (?P<host>\S+) {_BRACKETED_TIME} \S+ \S+ (?P<id>\S+) (?P<operation>[A-Z0-9]+\.\S+) "
        rf"(?P<content>\S+) (?:{_REQUEST}|-) (?P<status>\d\d\d|-) \S+ (?P<bytes>\d+|-) (?P<size>\d+|-)",
        optional=(r" \S*s3[.-](?:\S+\.)?(?P<site>[a-z]{2}-[a-z]+-\d)\.amazonaws", _FROM_A_CDN),
        rewrites=_S3_KEYS,
        may_omit_site=True,
        names_its_files=True,
    ),
    Vendor(
        "AWS load balancer log",  # Application, or Classic, which lacks the first field
        line=rf"^(?:\w+ )?{_ISO_TIME} \S+ \S+:\d+ \S+(?: -?[\d.]+){{3}} (?P<status>\d\d\d|-) "
        rf"\S+ \d+ {_BYTES} {_REQUEST}",
        optional=(r" arn:aws:\w+:(?P<site>[a-z]{2}-[a-z-]+-\d):", _FROM_A_CDN),
        may_omit_site=True,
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
        r"(?P<site>\w*)\|(?:[^|]*\|(?P<id>\w+)\|)?",
        site_codes="""AMS ASB=IAD BR=GRU DE=FRA JH=JNB LA=LAX NY=JFK SE=ARN SG=SIN SIL=SJC SYD UK=LHR""",
        has_other_codes=True,
        names_its_files=True,
    ),
    Vendor(
        "CloudFront real-time log",  # with all fields, of which s-ip is the newest
        line=rf"^(?P<time>\d{{10}}\.\d+)\t\S+\t(?:\S+[.:]\S+[.:]\S+\t)?[\d.]+\t{_STATUS}\t{_BYTES}\t"
        r"(?P<method>\w+)\t\w+\t(?P<host>\S+)\t(?P<content>\S+)\t\d+\t(?P<site>[A-Z]{3}\S*)"
        r"(?:(?:\t\S*){16}\t(?:-|\w+/[^\t]+)\t(?P<length>\d+|-)\t\S+\t(?P<range_end>\d+|-))?",
        rewrites={"target": _ESCAPED_TWICE},
        names_its_files=True,
    ),
    _COMBINED,  # also Traefik's, Varnish's and Tomcat's text
    replace(  # with the time anywhere before the request, and other fields between them
        _COMBINED,
        usual="",
        line=rf'(?:^|[\s|])[\["]?(?P<time>{_ANY_TIME})[\]"]?[\s|]+(?:"[^"]*"[\s|]+|[^"\s|]+[\s|]+){{0,8}}?'
        rf"{_REQUEST}[\s|]+{_STATUS}[\s|]+{_BYTES}(?:[\s|]|$)",
    ),
    replace(  # and with no quotes around the request
        _COMBINED,
        usual="",
        line=rf'(?:^|[\s|])[\["]?(?P<time>{_ANY_TIME})[\]"]?[\s|]+(?:[^\s|]+[\s|]+){{0,8}}?(?P<method>[A-Z]+)'
        rf'[\s|]"?(?P<content>/[^\s|"]*)"?(?:[\s|]HTTP/[\d.]+)?[\s|]{_STATUS}[\s|]{_BYTES}(?:[\s|]|$)',
    ),
    Vendor(
        "CloudFront log",
        mark="^x.edge.|^timestamp.ms.$",
        rewrites={"target": _ESCAPED_TWICE},
        is_utc=True,
        names_its_files=True,
    ),
    Vendor(
        "S3 server access log",  # as Athena exports it
        mark="^bucket_?owner$",
        columns="time=requestdatetime content=key host=bucket_name,bucket client=remoteip",
        rewrites=_S3_KEYS,
        names_its_files=True,
    ),
    Vendor("Cloudflare Logpush log", mark="^(Edge|ClientRequest)[A-Z]", names_its_files=True),
    FASTLY,
    Vendor(
        "Akamai DataStream log",
        mark="reqTimeSec$",
        columns="""time=reqTimeSec content=reqPath query=queryStr host=reqHost bytes=bytes,totalBytes
            size=objSize length=rspContentLen site=""",
        rewrites={"content": ("^/?(.)", r"/\1")},
        names_its_files=True,
    ),
    Vendor(
        "Azure Front Door log",  # the names with _s are those of Log Analytics
        mark="(?i)trackingReference(_s)?$",
        columns="""time=time,TimeGenerated,TimeGeneratedUTC content=requestUri,requestUri_s
            method=httpMethod,httpMethod_s status=httpStatusCode,httpStatusCode_s,httpStatusCode_d
            bytes=responseBytes,responseBytes_s site=pop,pop_s""",
        site_codes="""ASH=IAD ATA=ATL BJJ=PEK BL=IAD BN=RDU CH=ORD CHG=ORD CO=MWH DB=DUB DM=DSM DTT=DTW
            HK=HKG HKB=HKG LTS=LHR MEX=QRO MNZ=IAD PRA=CDG SAN=SAT SG=SIN SGE=SIN SLA=ICN SN=SAT STB=SEA
            TYA=HND TYB=HND WST=SEA YMQ=YUL BUH=OTP""",
        names_its_files=True,
    ),
    Vendor(
        "Google Cloud CDN log",
        mark="httpRequest.requestUrl$",
        columns="""content=httpRequest.requestUrl method=httpRequest.requestMethod
            status=httpRequest.status bytes=httpRequest.responseSize
            site=cacheId,resource.labels.region""",
        # In Media CDN's chain of caches, the last is the client's.
        rewrites={"site": (r"^(?:.*, *)?([A-Za-z]{3})-\w+$", r"\1")},
        names_its_files=True,
    ),
    Vendor(
        "Traefik log",
        mark="^Downstream(ContentSize|Status)$",
        columns="time=StartUTC status=DownstreamStatus bytes=DownstreamContentSize",
    ),
    Vendor(
        "Caddy log",
        mark="^bytes_read$|^request.remote_ip$",
        columns="bytes=size size= length=resp_headers.Content-Length",
    ),
    Vendor(
        "Elastic Common Schema log",
        mark=r"(^|\.)(ecs\.version|url\.original|http\.response\.body\.bytes)$",
        columns="""content=url.original,url.path,url.full host=url.domain query=url.query
            bytes=http.response.body.bytes,http.response.bytes status=http.response.status_code
            method=http.request.method site=observer.geo.name""",
    ),
)
