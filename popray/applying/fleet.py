"""The real servers, as the sites file describes them."""

import math
import re
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from urllib.parse import urlsplit

from popray.applying.stores import SCHEMES, Store
from popray.errors import InputError
from popray.importers.logs.sites import ORIGIN, SITE_COLUMN
from popray.io.folders.uris import Uri, parse_location
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Schema
from popray.io.text.name_lookup import composed
from popray.io.text.names import quoted

_SCHEMA = Schema(
    "sites",
    (
        SITE_COLUMN,
        Column("store", "text"),
        *(Column(name, "text", required=False) for name in ("url", "root")),
        *(Column(name, "number", required=False) for name in ("disk_mb", "bandwidth_mbps")),
    ),
)
_URL = re.compile(r"https?://([A-Za-z0-9_.-]+|\[[0-9A-Fa-f:]+\])(:\d{1,5})?(/[A-Za-z0-9_.~%/-]*)?")


@dataclass(frozen=True, eq=False)
class Server:
    name: str
    store: Store
    disk_bytes: float  # infinite if the sites file gives no disk
    url: str  # at which it answers over HTTP, or ""
    root: str  # the store's path, as its nginx knows it

    @property
    def runs_nginx(self) -> bool:
        return bool(self.url) and self.store.has_folders and self.name != ORIGIN


@dataclass(frozen=True)
class Fleet:
    """The servers that have a store."""

    file: Path
    origin: Server
    sites: list[Server]


def read_fleet(path: Path) -> Fleet:
    table, servers = read_external_table(path, _SCHEMA), dict[str, Server]()
    cells = zip(*(table[name].to_pylist() for name in ("site", "store", "url", "root")), strict=True)
    for row, (name, store, url, root) in enumerate(cells):
        if not store:
            continue
        name, url = ORIGIN if name.lower() == ORIGIN else composed(name), url.rstrip("/")
        if name.lower() in servers:
            raise table.source.error(row, f"site {quoted(name)} is repeated. Rename or remove one row.")
        if url and not ((found := _URL.fullmatch(url)) and (name == ORIGIN or not found[3])):
            raise table.source.error(
                row, "the url is not like https://edge.example.com:8443. Only the origin's may have a path."
            )
        try:
            opened = _store_at(store, path.parent)
        except ValueError:  # not quoted: it may hold a password
            kinds = ", ".join(f"{scheme}://" for scheme in SCHEMES)
            raise table.source.error(row, f"the store is neither a folder nor a URL with {kinds}.") from None
        disk_mb = 0.0 if table["bandwidth_mbps"][row] == 0 else float(table["disk_mb"][row])
        disk_bytes = math.inf if math.isnan(disk_mb) else round(1e6 * disk_mb)
        servers[name.lower()] = Server(name, opened, disk_bytes, url, root or opened.root)
    if ORIGIN not in servers:
        raise InputError(f"{path} has no row named {ORIGIN} with a store. Add one: copies come from there.")
    for one, other in combinations(servers.values(), 2):
        if one.store.overlaps(other.store):
            raise InputError(
                f"{path}: the stores of {quoted(one.name)} and {quoted(other.name)} are the same, or one is "
                "inside the other, so changing one would change both. Give each a place of its own."
            )
    origin = servers.pop(ORIGIN)
    if not origin.url and any(site.runs_nginx for site in servers.values()):
        raise InputError(f"{path}: sites have a url, but the origin has none. Add it: they fall back on it.")
    return Fleet(path, origin, list(servers.values()))


def _store_at(text: str, folder: Path) -> Store:
    location = parse_location(text.removeprefix("file://"))
    if not isinstance(location, Uri):
        return Store(folder / location.expanduser())
    if (parts := urlsplit(text)).scheme not in SCHEMES or not parts.hostname:
        raise ValueError
    if parts.scheme != "sftp" and "@" in parts.netloc:
        raise ValueError
    return Store(location)
