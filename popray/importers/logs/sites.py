"""From the labels in a log to sites, and what the user's list and the airports say of each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from popray.importers.airports import airport_code, place_of, vendor_code
from popray.importers.logs.fields.ip_addresses import masked
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Range, Schema

ORIGIN = "origin"
FACTS = ("latitude", "longitude", "disk_mb", "bandwidth_mbps", "copy_price")

_SITES = Schema(
    "sites",
    (
        Column("site", "name", aliases=("server", "code", "pop", "colo", "iata", "name", "id", "location")),
        Column("airport", "text", required=False, aliases=("iata", "airport_code")),
        Column("latitude", "number", required=False, allowed=Range(-90, 90), aliases=("lat",)),
        Column(
            "longitude", "number", required=False, allowed=Range(-180, 180), aliases=("lon", "lng", "long")
        ),
        Column("disk_mb", "number", required=False),
        Column("bandwidth_mbps", "number", required=False),
        Column("copy_price", "number", required=False),
    ),
)


@dataclass(frozen=True)
class Site:
    """NaN for all that is not known."""

    name: str
    latitude: float = math.nan
    longitude: float = math.nan
    disk_mb: float = math.nan
    bandwidth_mbps: float = math.nan
    copy_price: float = math.nan

    @property
    def place(self) -> tuple[float, float]:
        return self.latitude, self.longitude

    @property
    def is_placed(self) -> bool:
        return not math.isnan(self.latitude + self.longitude)

    @property
    def is_sized(self) -> bool:
        return not (math.isnan(self.disk_mb) and math.isnan(self.bandwidth_mbps))


@dataclass(frozen=True)
class SiteList:
    rows: dict[str, Site] = field(default_factory=dict)  # by name, in lower case

    def row_of(self, label: str) -> Site | None:
        """The row with that name, or else that of its airport."""
        return self.rows.get(label.lower()) or self.rows.get((airport_code(label) or "").lower())


def read_sites(path: Path) -> SiteList:
    table = read_external_table(path, _SITES)
    names, airports = table.unique_names("site").to_pylist(), table["airport"].to_pylist()
    rows = {}
    for row, (name, airport) in enumerate(zip(names, airports, strict=True)):
        latitude, longitude, *others = (float(table[fact][row]) for fact in FACTS)
        if math.isnan(latitude) != math.isnan(longitude):
            raise table.source.error(row, "one of latitude and longitude is missing. Give both, or neither.")
        if name.lower() in rows:
            raise table.source.error(row, "an earlier site has this name in other capitals. Rename one.")
        if math.isnan(latitude) and airport:
            place = place_of(airport)
            if place is None:
                raise table.source.error(row, "the airport is no IATA code. Correct it, or give coordinates.")
            latitude, longitude = place
        rows[name.lower()] = Site(ORIGIN if name.lower() == ORIGIN else name, latitude, longitude, *others)
    return SiteList(rows)


def name_sites(labels: Iterable[str], listed: SiteList, earlier: Iterable[str]) -> dict[str, str | None]:
    """The site of each label, or None for an address. A vendor's machines in one city are one site."""
    spelling = {name: site.name for name, site in listed.rows.items()} | {n.lower(): n for n in earlier}
    sites: dict[str, str | None] = {}
    for label in sorted(labels):
        name, code = label, vendor_code(label)
        if label.lower() not in spelling:
            if masked(label) != label or not label.isprintable():
                sites[label] = None
                continue
            if code and (place_of(code) or code.lower() in spelling):
                name = code
        if name.lower() == ORIGIN:
            name = f"{ORIGIN}-site"
        sites[label] = spelling.setdefault(name.lower(), name)
    return sites
