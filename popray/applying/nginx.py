"""The two files that a site's nginx includes: one for the `http` block, and one for a `server` block.

A request that the store cannot answer goes to up to two peers, and then to the origin. A peer answers only
from its own disk, so no request is passed on twice. Servers are numbered, and the origin is 0.
"""

import fnmatch
import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from urllib.parse import quote, urlsplit

import pyarrow as pa
import pyarrow.compute as pc

from popray.applying.fleet import Server
from popray.applying.stores import OWN_FOLDER
from popray.common.arrays import Longs

HTTP_INCLUDE, SERVER_INCLUDE = f"{OWN_FOLDER}/http.conf", f"{OWN_FOLDER}/server.conf"
VERSION_PATH = f"/{OWN_FOLDER}/routes"  # at which nginx tells which includes it has loaded
_LONGEST_PATH = 500  # bytes; nginx limits a word of its configuration. Longer ones get no route
_HEADING = "# Written by popray, in format 1. The next `popray apply` replaces it.\n"
_LOG_FIELDS = {
    **{"time": "$msec", "site": "$popray_site", "role": "$popray_role", "method": "$request_method"},
    **{"path": "$request_uri", "status": "$status", "bytes": "$body_bytes_sent"},
    **{"content_range": "$sent_http_content_range", "answered_by": "$popray_answered_by"},
}

_FIXED_MAPS = r"""
geo $popray_dollar { default "$"; }
upstream popray_nobody { server 127.0.0.1:1 down; }
map $http_x_popray_role $popray_role { default client; peer peer; push push; }
map $upstream_cache_status $popray_answered_by { default $popray_name; ~HIT|REVALIDATED $popray_site; }
map $popray_route $popray_first { "~^(?<popray_number>\d+)" $popray_number; }
map $popray_route $popray_second { "~^\d+ (?<popray_number>\d+)" $popray_number; }
map $popray_route $popray_uncached { default 1; "~far$" 0; }
map "$request_method $popray_bypass" $popray_file { default /.popray/nothing; "GET 0" $uri; "HEAD 0" $uri; }
map "$popray_role $popray_bypass $request_method $popray_keep $http_range" $popray_miss {
    "~^peer 0 (GET|HEAD) " @popray_cache;
    "~^(peer|push) " /.popray/nothing;
    "~^client 0 GET /\S* (bytes=0-.*)?$" @popray_keep_1;
    "~^client 0 (GET|HEAD) " @popray_pass_1;
    default @popray_direct;
}
"""
_LOCATIONS = r"""
set $popray_server "";
location = {version_path} {{ return 200 $popray_routes; }}
location ^~ /.popray/ {{ return 404; }}
location / {{
    # The request goes on as the client wrote it, and the origin may resolve dots in another way.
    if ($request_uri ~* "^[^?]*(/|\\\\|%2f|%5c)(\.|%2e){{2}}([/?;\\\\]|%2f|%5c|$)") {{ return 400; }}
    root {root};
    try_files $popray_file $popray_miss;
}}
location @popray_cache {{
    error_log /dev/null crit;
    error_page 502 = /.popray/nothing;
    proxy_cache popray;
    proxy_cache_key $request_uri;
    proxy_pass http://popray_nobody;
}}
"""
_CACHING = (
    *("proxy_cache popray", "proxy_no_cache $http_authorization $popray_banned"),
    "proxy_pass $popray_url$request_uri",
)
_FROM_PEER = (
    *("proxy_connect_timeout 2s", "proxy_read_timeout 10s", "proxy_intercept_errors on"),
    *("recursive_error_pages on", "if ($popray_server = 0) { return 418; }"),
)


class Route(NamedTuple):
    """The peers to ask in turn. 0 is none."""

    first: int
    second: int
    is_far: bool  # so the answer is worth caching

    def __str__(self) -> str:
        return f'"{self.first} {self.second} {"far" if self.is_far else "near"}"'


class PlannedRoutes(NamedTuple):
    """A large network has millions, so they are arrays."""

    paths: Longs  # each path's place in the list that `Includes` was given
    route_of: Longs
    routes: list[Route]


class SiteRoutes(NamedTuple):
    planned: PlannedRoutes
    otherwise: Route
    keeps: Sequence[str]  # the paths to store when a client next asks for them
    bypassed: Iterable[str]  # the paths, and then the patterns, that only the origin may answer
    excluded: Iterable[str]
    banned: Iterable[str]  # the patterns that it may not cache
    cache_bytes: int


class Includes:
    def __init__(self, servers: Sequence[Server], paths: Sequence[str], cache_seconds: float) -> None:
        """`paths` has all that the routes will name."""
        self._servers, self._cache_seconds = servers, max(1, round(cache_seconds))
        # nginx looks a plain key up in lower case, so paths that differ only in case need patterns.
        spellings = Counter(path.lower() for path in set(paths))
        self._keys = {
            path: _word(f"/{path}" if spellings[path.lower()] == 1 else rf"~^/{re.escape(path)}\z")
            for path in paths
            if len(_encoded(path)) <= _LONGEST_PATH
        }
        keys = (key and _encoded(key) for key in map(self._keys.get, paths))
        self._key_array = pa.array(keys, pa.large_binary())

    def texts(self, site: Server, routes: SiteRoutes) -> tuple[str, dict[str, bytes]]:
        """The version of the includes, and each by its path in the store."""
        server = _encoded(_HEADING + self._server_text(site))
        http = _encoded(_HEADING + self._http_text(site, routes)) + self._route_map(routes)
        version = hashlib.sha256(server + http).hexdigest()[:16]
        http += f"geo $popray_routes {{ default {version}; }}\n".encode()
        return version, {SERVER_INCLUDE: server, HTTP_INCLUDE: http}

    def _route_map(self, routes: SiteRoutes) -> bytes:
        paths, route_of, listed = routes.planned
        values = pa.array([f"{route};\n".encode() for route in listed], pa.large_binary()).take(route_of)
        lines = pc.binary_join_element_wise(self._key_array.take(paths), values, pa.scalar(b" ", values.type))
        entries = lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py() or 0] if len(lines) else b""
        return b"map $uri $popray_route {\ndefault %s;\n%s}\n" % (str(routes.otherwise).encode(), entries)

    def _http_text(self, site: Server, routes: SiteRoutes) -> str:
        peers = {number for route in (routes.otherwise, *routes.planned.routes) for number in route[:2]}
        asked = {number: self._servers[number] for number in sorted({0, *peers})}
        urls = {number: urlsplit(server.url) for number, server in asked.items()}
        fields = ",".join(f'"{name}":"{value}"' for name, value in _LOG_FIELDS.items())
        cache = f"keys_zone=popray:32m max_size={max(1, routes.cache_bytes)} inactive=7d use_temp_path=off"
        excluded, banned = (
            [f"{_word('~^' + fnmatch.translate(pattern))} 1;" for pattern in patterns]
            for patterns in (routes.excluded, routes.banned)
        )
        lines = [
            f"map_hash_bucket_size 4096;\nmap_hash_max_size {20_000 + len(self._keys)};",
            f"log_format popray escape=json '{{{fields}}}';",
            f"proxy_cache_path {_word(f'{site.root}/{OWN_FOLDER}/cache')} levels=1:2 {cache};",
            f"geo $popray_site {{ default {_word(site.name)}; }}{_FIXED_MAPS}",
        ]
        for number, url in urls.items():
            port = "" if url.port else ":443" if url.scheme == "https" else ":80"
            lines.append(f"upstream popray_{number} {{ server {url.netloc}{port}; keepalive 16; }}")
        for name, default, values in (
            ("url", '""', {n: f"{url.scheme}://popray_{n}{url.path}" for n, url in urls.items()}),
            ("host", '""', {n: url.netloc for n, url in urls.items()}),
            ("name", "$popray_site", {n: server.name for n, server in asked.items()}),
        ):
            entries = " ".join(f"{number} {_text(value)};" for number, value in values.items())
            lines.append(f"map $popray_server $popray_{name} {{ volatile; default {default}; {entries} }}")
        lines += [
            self._map("bypass", "0", ((path, "1") for path in sorted(routes.bypassed)), *excluded),
            self._map("banned", "0", (), *banned),
            self._map(
                "keep", '""', ((path, "/" + quote(path, errors="surrogateescape")) for path in routes.keeps)
            ),
            self._map("exact", '""', ((path, _text(f"/{path}")) for path in routes.keeps)),
        ]
        return "\n".join(lines) + "\n"

    def _map(self, name: str, default: str, values: Iterable[tuple[str, str]], *more: str) -> str:
        entries = [f"{key} {value};" for path, value in values if (key := self._keys.get(path))]
        return "\n    ".join([f"map $uri $popray_{name} {{", f"default {default};", *entries, *more]) + "\n}"

    def _server_text(self, site: Server) -> str:
        sending = [
            "proxy_http_version 1.1",
            'proxy_set_header Connection ""',
            "proxy_set_header Host $popray_host",
        ]
        sending.append("proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for")
        if any(server.url.startswith("https:") for server in self._servers):
            sending += ["proxy_ssl_server_name on", "proxy_ssl_name $popray_host"]
            sending += ["proxy_ssl_verify on", "proxy_ssl_verify_depth 4"]
        passing = *_CACHING, "proxy_cache_key $request_uri", f"proxy_cache_valid 200 {self._cache_seconds}s"
        keeping = (
            *(f"root {_text(site.root)}", "proxy_store on", "proxy_store_access user:rw group:rw all:r"),
            f"proxy_temp_path {_word(f'{site.root}/{OWN_FOLDER}/fetching')}",
            *(
                "proxy_pass_request_headers off",
                "proxy_force_ranges on",
                "proxy_pass $popray_url$popray_keep",
            ),
            "proxy_set_header X-Popray-Role push",
        )
        from_peer = {
            "pass": (
                *(*passing, "proxy_no_cache $popray_uncached", "proxy_cache_max_range_offset 0"),
                "proxy_set_header X-Popray-Role peer",
            ),
            "keep": (
                *keeping,
                "error_page 419 = @popray_pass_1",
                "if ($popray_exact != $uri) { return 419; }",
            ),
        }
        from_origin = "set $popray_server 0", f"proxy_redirect {_text(self._servers[0].url + '/')} /"
        fetching = "proxy_cache_max_range_offset 1", "proxy_cache_revalidate on", "proxy_cache_lock on"
        locations = {
            "pass_3": (*from_origin, *passing, *fetching),
            "keep_3": (*from_origin, *keeping),
            "direct": (*from_origin, *_CACHING, 'proxy_cache_key "direct $request_uri"'),
        }
        for kind, own in from_peer.items():
            for hop, peer in enumerate(("first", "second"), 1):
                onward = f"error_page 400 403 404 418 429 500 502 503 504 = @popray_{kind}_{hop + 1}"
                locations[f"{kind}_{hop}"] = (f"set $popray_server $popray_{peer}", *own, *_FROM_PEER, onward)
        blocks = [
            f"location @popray_{name} {{\n"
            + "".join(f"    {line}{';' * (not line.endswith('}'))}\n" for line in (*lines, *sending))
            + "}\n"
            for name, lines in sorted(locations.items())
        ]
        return _LOCATIONS.format(version_path=VERSION_PATH, root=_text(site.root)) + "".join(blocks)


def _word(text: str) -> str:
    """For a place in which nginx expands no variables."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _text(text: str) -> str:
    """For a place in which it does."""
    return _word(text).replace("$", "${popray_dollar}")


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
