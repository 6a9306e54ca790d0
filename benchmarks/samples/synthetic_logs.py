"""Synthetic access logs in three formats. Run as a module, it rewrites the tutorial's two sample logs."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MONDAY = 1_772_409_600  # 2026-03-02, in UTC
SITES = (
    "IAD FRA NRT GRU SIN SYD LHR SEA BOM JNB ATL ORD DFW LAX MIA JFK YUL BOG EZE SCL AMS CDG MAD MXP ARN WAW "
    "VIE DUB LIS IST DXB CAI LOS NBO DEL BKK HKG ICN MNL AKL"
)
_EVENING_UTC = (1, 19, 11, 23, 12, 9)  # the peak hour of the first six sites, repeated for the rest
_CHUNK = 200_000
_AGENT = (
    "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36"
)

_CLOUDFRONT_FIELDS = (
    "date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status cs(Referer) "
    "cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type x-edge-request-id x-host-header cs-protocol "
    "cs-bytes time-taken x-forwarded-for ssl-protocol ssl-cipher x-edge-response-result-type "
    "cs-protocol-version fle-status fle-encrypted-fields c-port time-to-first-byte "
    "x-edge-detailed-result-type sc-content-type sc-content-len sc-range-start sc-range-end"
)
_HEADERS = {"cloudfront": f"#Version: 1.0\n#Fields: {_CLOUDFRONT_FIELDS}\n"}
_LINE_TEMPLATES = {
    "cloudfront": (
        "<date> <clock> <site>50-C1 <bytes> <client> <method> cdn.example.com <path> <status> - "
        f"{_AGENT.replace(' ', '%20')} <query> - Hit {'r' * 54}== www.example.com https 231 0.034 - TLSv1.3 "
        "TLS_AES_128_GCM_SHA256 Hit HTTP/2.0 - - 50123 0.034 Hit video/mp4 <bytes> - -"
    ).replace(" ", "\t"),
    "cloudflare": (
        '{"CacheCacheStatus":"hit","ClientIP":"<client>","ClientRequestHost":"cdn.example.com",'
        '"ClientRequestMethod":"<method>","ClientRequestURI":"<path>?<query>",'
        f'"ClientRequestUserAgent":"{_AGENT}","EdgeColoCode":"<site>","EdgeEndTimestamp":<seconds>223456789,'
        '"EdgeResponseBytes":<bytes>,"EdgeResponseStatus":<status>,"EdgeStartTimestamp":<seconds>123456789,'
        '"RayID":"0123456789abcdef"}'
    ),
    "combined": (
        '<client> - - [<day>/Mar/2026:<clock> +0000] "<method> <path>?<query> HTTP/1.1" <status> <bytes> '
        f'"https://www.example.com/" "{_AGENT}"'
    ),
}


def requests(lines: int, contents: int, sites: int, day: int) -> Iterator[pa.Table]:
    """Yield a day's requests, unsorted. Content sizes and each site's popularity are the same every day."""
    catalogue_rng, rng = np.random.default_rng(0), np.random.default_rng(day + 1)
    size = np.maximum(1000, catalogue_rng.lognormal(np.log(2e7), 0.7, contents)).astype(np.int64)
    rank_offset = catalogue_rng.integers(contents, size=sites)
    popularity, traffic = (1 / np.arange(1, n + 1) ** power for n, power in ((contents, 1.0), (sites, 0.5)))
    for done in range(0, lines, _CHUNK):
        n = min(_CHUNK, lines - done)
        site = rng.choice(sites, n, p=traffic / traffic.sum())
        content = rng.choice(contents, n, p=popularity / popularity.sum())
        content = np.where(rng.random(n) < 0.3, (content + rank_offset[site]) % contents, content)
        hour = np.take(_EVENING_UTC, site, mode="wrap") + rng.normal(0, 4, n)
        status = rng.choice([200, 206, 304, 404], n, p=[0.88, 0.04, 0.06, 0.02])
        is_head = rng.random(n) < 0.01
        sent = np.select([is_head | (status > 300), status == 206], [300, size[content] // 4], size[content])
        name = pa.array(content).cast(pa.string())
        yield pa.table(
            {
                "timestamp": pa.array(
                    MONDAY + 86_400 * day + (hour % 24 * 3600).astype(np.int64), "timestamp[s]"
                ),
                "site": pa.array(SITES.split()).take(site),
                "method": pa.array(["GET", "HEAD"]).take(is_head.astype(np.int8)),
                "path": pc.binary_join_element_wise("/videos/clip-", name, ".mp4", ""),
                "status": status,
                "bytes": sent,
            }
        )


def write_log(path: Path, format: str, tables: Iterator[pa.Table], *, sessions: bool = True) -> None:
    """Compress if the name ends in .gz or .zst. With `sessions`, each line has a unique query string."""
    is_gzip = path.suffix == ".gz"
    with (
        gzip.GzipFile(path, "wb", 1 if sessions else 9, mtime=0)
        if is_gzip
        else pa.output_stream(path) as file
    ):
        file.write(_HEADERS.get(format, "").encode())
        for number, table in enumerate(tables):
            file.write(
                _format_lines(table, _LINE_TEMPLATES[format] + "\n", number * _CHUNK if sessions else None)
            )


def _format_lines(table: pa.Table, template: str, first_session: int | None) -> pa.Buffer:
    values = {name: table[name].combine_chunks().cast(pa.string()) for name in table.column_names}
    stamp, rows = values["timestamp"], np.arange(len(table))

    def digits(numbers: np.ndarray) -> pa.Array:
        return pa.array(numbers).cast(pa.string())

    session = None if first_session is None else digits(first_session + rows)
    values |= {
        "date": pc.utf8_slice_codeunits(stamp, 0, 10),
        "day": pc.utf8_slice_codeunits(stamp, 8, 10),
        "clock": pc.utf8_slice_codeunits(stamp, 11, 19),
        "seconds": table["timestamp"].combine_chunks().cast(pa.int64()).cast(pa.string()),
        "client": pc.binary_join_element_wise("192.0.2.", digits(rows % 250 + 1), ""),
        "query": "-" if session is None else pc.binary_join_element_wise("session=", session, ""),
    }
    pieces = [values[piece] if index % 2 else piece for index, piece in enumerate(re.split("[<>]", template))]
    lines = pc.binary_join_element_wise(*pieces, "")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]


if __name__ == "__main__":
    for day, name in enumerate(["monday", "tuesday"]):
        tables = (table.sort_by("timestamp") for table in requests(4000, 60, 6, day))
        write_log(
            Path(__file__).parents[2] / f"instances/samples/{name}.log.gz",
            "cloudfront",
            tables,
            sessions=False,
        )
