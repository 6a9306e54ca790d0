"""Small logs in each format, written from one list of requests."""

import json
from datetime import UTC, datetime
from typing import NamedTuple

NOON = int(datetime(2026, 3, 2, 12, tzinfo=UTC).timestamp())
CLIENT = "203.0.113.77"


class Hit(NamedTuple):
    second: int = 0  # after noon
    path: str = "/a"
    bytes: int = 1000
    site: str = "FRA"
    status: int = 200
    method: str = "GET"

    def at(self, form):
        return datetime.fromtimestamp(NOON + self.second, UTC).strftime(form)


def cloudfront(hits):
    fields = "date time x-edge-location sc-bytes c-ip cs-method cs-uri-stem sc-status cs(User-Agent)"
    rows = [
        f"{h.at('%F %T')} {h.site}53-C1 {h.bytes} {CLIENT} {h.method} {h.path} {h.status} curl/8"
        for h in hits
    ]
    return f"#Version: 1.0\n#Fields: {fields}\n" + "".join(row.replace(" ", "\t") + "\n" for row in rows)


def fastly(hits):
    return _json(
        {
            "timestamp": h.at("%FT%T+0000"),
            "client_ip": CLIENT,
            "url": h.path,
            "request_method": h.method,
            "response_status": h.status,
            "response_body_size": h.bytes,
            "fastly_server": f"cache-{h.site.lower()}21947-{h.site}",
            "fastly_is_edge": True,
        }
        for h in hits
    )


def cloudflare(hits):
    return _json(
        {
            "ClientIP": CLIENT,
            "ClientRequestMethod": h.method,
            "ClientRequestURI": h.path,
            "EdgeColoCode": h.site,
            "EdgeResponseBytes": h.bytes,
            "EdgeResponseStatus": h.status,
            "EdgeStartTimestamp": (NOON + h.second) * 10**9 + 5 * 10**8,
        }
        for h in hits
    )


def combined(hits):
    return "".join(
        f'{CLIENT} - - [{h.at("%d/%b/%Y:%T")} +0000] "{h.method} {h.path} HTTP/1.1" {h.status} '
        f'{h.bytes or "-"} "-" "curl/8"\n'
        for h in hits
    )


def trace(hits):
    rows = [f"{h.at('%FT%TZ')},{CLIENT},{h.site},{h.method},{h.path},{h.status},{h.bytes}\n" for h in hits]
    return "timestamp,client,site,method,url,status,bytes\n" + "".join(rows)


WRITERS = [cloudfront, fastly, cloudflare, combined, trace]


def demand(imported):
    """{(content, site, period): count}"""
    instance = imported.instance
    contents, servers, requests = instance.contents.name, instance.servers.name, instance.requests
    keys = zip(
        contents.take(requests.content).to_pylist(),
        servers.take(requests.site).to_pylist(),
        requests.period.tolist(),
        strict=True,
    )
    return dict(zip(keys, requests.count.tolist(), strict=True))


def column(rows, name):
    """{name: value} for one column of the servers or the contents."""
    return dict(zip(rows.name.to_pylist(), getattr(rows, name).tolist(), strict=True))


def _json(objects):
    return "".join(json.dumps(each) + "\n" for each in objects)
