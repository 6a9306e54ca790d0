"""Mapping the site labels in logs to sites, and reading the user's `--sites` table."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from popray.errors import InputError
from popray.importers.airports import airport_code, airport_coordinates, vendor_code
from popray.importers.logs.fields.ip_addresses import mask_addresses
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Range, Schema
from popray.io.text.name_lookup import composed
from popray.io.text.names import quoted

ORIGIN = "origin"
SITE_ATTRIBUTES = (
    *("latitude", "longitude", "disk_mb", "bandwidth_mbps"),
    *("copy_price", "storage_per_gb_month", "egress_per_gb"),
)

SITE_COLUMN = Column(
    "site", "name", aliases=("server", "code", "pop", "colo", "iata", "name", "id", "location")
)
_SCHEMA = Schema(
    "sites",
    (
        SITE_COLUMN,
        Column("airport", "text", required=False, aliases=("iata", "airport_code")),
        Column("latitude", "number", required=False, allowed=Range(-90, 90), aliases=("lat",)),
        Column("longitude", "number", False, allowed=Range(-180, 180), aliases=("lon", "lng", "long")),
        *(Column(name, "number", required=False) for name in (*SITE_ATTRIBUTES[2:], "copy_per_gb")),
    ),
)


@dataclass(frozen=True)
class LogSite:
    """A site or the origin. An unknown attribute is NaN."""

    name: str
    latitude: float = math.nan
    longitude: float = math.nan
    disk_mb: float = math.nan
    bandwidth_mbps: float = math.nan
    copy_price: float = math.nan
    storage_per_gb_month: float = math.nan
    egress_per_gb: float = math.nan

    @property
    def coordinates(self) -> tuple[float, float]:
        return self.latitude, self.longitude

    @property
    def has_coordinates(self) -> bool:
        return not math.isnan(self.latitude + self.longitude)

    @property
    def has_capacity(self) -> bool:
        return not (math.isnan(self.disk_mb) and math.isnan(self.bandwidth_mbps))


@dataclass(frozen=True)
class SiteTable:
    """The rows of the `--sites` table."""

    rows: dict[str, LogSite] = field(default_factory=dict)  # by name, in lower case
    namesakes: dict[str, InputError] = field(default_factory=dict)  # likewise: the error if that name is used
    has_copy_per_gb: bool = False

    def require_unambiguous(self, names: Iterable[str]) -> None:
        for row in filter(None, map(self.row_of, names)):
            if error := self.namesakes.get(row.name.lower()):
                raise error

    def row_of(self, label: str) -> LogSite | None:
        """The row with this name or, failing that, the row for its airport code: FRA for FRA53."""
        return self.rows.get(composed(label).lower()) or self.rows.get((airport_code(label) or "").lower())

    def added_sites(self, names: Iterable[str]) -> list[str]:
        """The rows with a disk or bandwidth that describe none of these sites, and so are further servers."""
        described = {row.name for name in names if (row := self.row_of(name))}
        return [row.name for row in self.rows.values() if row.has_capacity and row.name not in described]


def read_sites(path: Path) -> SiteTable:
    table = read_external_table(path, _SCHEMA)
    names, airports = map(composed, table["site"].to_pylist()), table["airport"].to_pylist()
    rows: dict[str, LogSite] = {}
    namesakes = {}
    for row, (name, airport) in enumerate(zip(names, airports, strict=True)):
        latitude, longitude, *others = (float(table[attribute][row]) for attribute in SITE_ATTRIBUTES)
        if math.isnan(latitude) != math.isnan(longitude):
            raise table.source.error(row, "one of latitude and longitude is missing. Give both, or neither.")
        if math.isnan(latitude) and airport:
            coordinates = airport_coordinates(airport)
            if coordinates is None:
                raise table.source.error(
                    row, "the airport is not an IATA code. Correct it, or locate the site."
                )
            latitude, longitude = coordinates
        site = LogSite(ORIGIN if name.lower() == ORIGIN else name, latitude, longitude, *others)
        if not math.isnan(per_gb := float(table["copy_per_gb"][row])):
            if not math.isnan(site.copy_price):
                raise table.source.error(row, "copy_price (per MB) and copy_per_gb are both given. Keep one.")
            site = replace(site, copy_price=per_gb / 1000)
        if (earlier := rows.get(name.lower())) and str(earlier) != str(site):
            problem = f"site {quoted(name)} is repeated: an earlier row has this name. Rename or remove one."
            namesakes[name.lower()] = table.source.error(row, problem)
        rows[name.lower()] = earlier if earlier and earlier.has_capacity else site
    return SiteTable(rows, namesakes, bool((table["copy_per_gb"] > 0).any()))


def is_origin(label: str) -> bool:
    """Whether it is the origin's own name, as in `origin-2` or `origin.example.com`."""
    return bool(re.search(r"(?i)(^|[\W_])origin\d*([\W_]|$)", label))


def sites_by_label(
    labels: Iterable[str], site_table: SiteTable, previous_names: Iterable[str]
) -> dict[str, str | None]:
    """Map each label to a site name, or to None if it is an IP address or is unprintable.

    A vendor's edges in one city, such as FRA53 and FRA60-P1, are one site unless they are listed separately.
    Spellings in `site_table` and `previous_names` are kept.
    """
    listed = (site.name for site in site_table.rows.values())
    spelling = {composed(name).lower(): name for name in (*listed, *previous_names)}
    sites: dict[str, str | None] = {}
    for label in sorted(labels):
        name, code = composed(label), vendor_code(label)
        if name.lower() not in spelling:
            if mask_addresses(label) != label or not label.isprintable():
                sites[label] = None
                continue
            if code and (airport_coordinates(code) or code.lower() in spelling):
                name = code
        sites[label] = spelling.setdefault(name.lower(), name)
    return sites
