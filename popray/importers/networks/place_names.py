"""What a name says about a place: its airport, its city, and where those may be."""

import re
import unicodedata
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import airportsdata
import numpy as np

from popray.common.arrays import Floats
from popray.common.geography import km_between, unit_vectors
from popray.importers.airports import airport_code

METRO_KM = 150.0  # a city's airports lie within this of one another

# The airport nearest to each of AWS's regions, for a label that names no city.
_REGIONS = {
    **{"us-east-1": "IAD", "us-east-2": "CMH", "us-west-1": "SFO", "us-west-2": "PDX", "ca-central-1": "YUL"},
    **{
        "ca-west-1": "YYC",
        "mx-central-1": "QRO",
        "sa-east-1": "GRU",
        "af-south-1": "CPT",
        "eu-west-1": "DUB",
    },
    **{
        "eu-west-2": "LHR",
        "eu-west-3": "CDG",
        "eu-central-1": "FRA",
        "eu-central-2": "ZRH",
        "eu-north-1": "ARN",
    },
    **{
        "eu-south-1": "MXP",
        "eu-south-2": "ZAZ",
        "il-central-1": "TLV",
        "me-south-1": "BAH",
        "me-central-1": "DXB",
    },
    **{"ap-south-1": "BOM", "ap-south-2": "HYD", "ap-east-1": "HKG", "ap-northeast-1": "NRT"},
    **{"ap-northeast-2": "ICN", "ap-northeast-3": "KIX", "ap-southeast-1": "SIN", "ap-southeast-2": "SYD"},
    **{"ap-southeast-3": "CGK", "ap-southeast-4": "MEL"},
}
_REGION = re.compile(r"\b[a-z]{2}-[a-z]+-\d\b")
_QUARTERS = {"central", "north", "south", "east", "west"}  # in a label, never the villages of those names
# Airports that are listed under a suburb, or under another spelling of their city.
_SUBURBAN = {"YUL": "Montreal", "KBP": "Kiev", "DEL": "Delhi", "BLR": "Bengaluru", "EWR": "New York"}


class Reading(NamedTuple):
    """The ways in which one name can be understood."""

    parts: frozenset[str]  # folded: the whole, and what brackets, commas and numbering set apart
    cities: frozenset[str]  # folded: those parts that are cities, and the airport's
    airport: str | None
    places: Floats  # unit vectors, one for each distinct place that it may mean


class _Tables(NamedTuple):
    place: dict[str, tuple[float, float]]  # by code
    cities: dict[str, set[str]]  # by code
    codes: dict[str, list[str]]  # by city


def fold(name: str) -> str:
    """Without case, accents, spaces or punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def read_name(name: str) -> Reading:
    tables = _tables()
    region = found[0] if (found := _REGION.search(name.lower())) else ""
    lead = re.split(r"[(,/]", name)[0]
    texts = [name, lead, lead.rstrip("0123456789-_# "), *re.findall(r"\(([^()\d]+)\)", name), region]
    parts = {fold(text) for text in texts} - {""}
    cities = {city for text in texts if (city := _city(text)) in tables.codes} - _QUARTERS
    # Fez and Nis are cities, and other cities' codes.
    code = None if cities and lead.istitle() else airport_code(name)
    if not cities:
        code = _REGIONS.get(region, code)
    if code in tables.place:
        return Reading(frozenset(parts), frozenset(tables.cities[code]), code, _places([code]))
    codes = [code for city in sorted(cities) for code in tables.codes[city]]
    return Reading(frozenset(parts), frozenset(cities), None, _places(codes))


def _city(text: str) -> str:
    return fold(re.sub(r"^saint\b", "st", text.strip().lower())).removesuffix("city").removesuffix("dc")


def _places(codes: list[str]) -> Floats:
    points = unit_vectors(*np.array([_tables().place[code] for code in codes]).reshape(-1, 2).T)
    return points[~np.tril(km_between(points, points) < METRO_KM, -1).any(axis=1)]


@cache
def _tables() -> _Tables:
    place: dict[str, tuple[float, float]] = {}
    cities: dict[str, set[str]] = defaultdict(set)
    codes: dict[str, list[str]] = defaultdict(list)

    def add(code: str, city: str) -> None:
        # Dallas-Fort Worth and Raleigh/Durham are two cities each, and Frankfurt am Main is Frankfurt.
        for name in sorted({_city(text) for text in (city, *re.split(r"[/-]|(?: am .*)", city))}):
            if len(name) > 2 and name not in cities[code]:
                cities[code].add(name)
                codes[name].append(code)

    for code, metro in airportsdata.load_iata_macs().items():
        for member, airport in metro["airports"].items():
            place.setdefault(code, (airport["lat"], airport["lon"]))
            add(member, metro["name"])
        add(code, metro["name"])
    for code, airport in airportsdata.load("IATA").items():
        place[code] = airport["lat"], airport["lon"]
        add(code, airport["city"])
    for code, city in _SUBURBAN.items():
        add(code, city)
    return _Tables(place, cities, dict(codes))
