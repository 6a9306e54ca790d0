"""Locating sites that are named after airports, as most CDNs' sites are."""

import re
from functools import cache
from typing import NamedTuple

_CLOUDFRONT = re.compile(r"([A-Z]{3})\d+(?:-[A-Z]+\d+)?")  # FRA53, DFW55-C1
# As in cache-lga21947-LGA and cache-sjc3128.
_FASTLY = re.compile(r"cache-(?:[a-z0-9-]+-([A-Z]{3})|([a-z]{3})(?:-[a-z]{4})?\d+)")
_CODE = re.compile(r"([a-z]{3})\d*")
_NUMBERING = re.compile(r"[a-z]?\d+")
# Words for a machine's role. Many are also the IATA code of an airfield, but never mean it in a host name.
_ROLES = re.compile(
    r"(?:all|api|app|aws|box|cache|cdn|colo|com|dc|dev|edge|gcp|img|lab|net|new|node|old|org|out|pop|prod"
    r"|proxy|raw|run|server|site|srv|ssl|tmp|top|vps|web|www)\d*"
)
# Sites of Cloudflare and Fastly whose codes are a city's, or an airport's former or newest one.
_OTHER_CODES = {
    "FRU": ("Bishkek", (43.06, 74.48)),
    "JXG": ("Jiaxing", (30.75, 120.76)),
    "KIV": ("Chișinău", (46.93, 28.93)),
    "NAY": ("Beijing", (39.78, 116.39)),
    "PNH": ("Phnom Penh", (11.55, 104.84)),
    "QAS": ("Agra", (27.18, 78.01)),
    "QWJ": ("Americana", (-22.74, -47.33)),
    "TXL": ("Berlin", (52.56, 13.29)),
    "WDC": ("Washington", (38.9, -77.04)),
    "WSI": ("Sydney", (-33.89, 150.71)),
    "XNH": ("Nasiriyah", (30.94, 46.09)),
    "ZDM": ("Ramallah", (31.9, 35.2)),
}
# Airports that are listed under a suburb, or under another spelling of their city.
_EXTRA_CITIES = {"YUL": "Montreal", "KBP": "Kiev", "DEL": "Delhi", "BLR": "Bengaluru", "EWR": "New York"}
# The airport nearest to each of AWS's regions.
_REGIONS = """
    us-east-1=IAD us-east-2=CMH us-west-1=SFO us-west-2=PDX ca-central-1=YUL ca-west-1=YYC
    mx-central-1=QRO sa-east-1=GRU af-south-1=CPT eu-west-1=DUB eu-west-2=LHR eu-west-3=CDG
    eu-central-1=FRA eu-central-2=ZRH eu-north-1=ARN eu-south-1=MXP eu-south-2=ZAZ il-central-1=TLV
    me-south-1=BAH me-central-1=DXB ap-south-1=BOM ap-south-2=HYD ap-east-1=HKG ap-northeast-1=NRT
    ap-northeast-2=ICN ap-northeast-3=KIX ap-southeast-1=SIN ap-southeast-2=SYD ap-southeast-3=CGK
    ap-southeast-4=MEL"""
CLOUD_REGIONS = dict(pair.split("=") for pair in _REGIONS.split())
_REGION = re.compile(r"(?<![a-z])[a-z]{2}-(?:north|south|east|west|central){1,2}-\d(?!\d)")


class AirportIndex(NamedTuple):
    coordinates: dict[str, tuple[float, float]]  # by the code of an airport or a metropolitan area
    cities: list[tuple[str, str]]  # (code, city); a code may have several


def airport_code(site: str) -> str | None:
    """Gives FRA for `FRA53`, `fra-1` or `edge-fra.example.com`; None for `los-angeles` or `web1`."""
    if site == "RUN":  # Réunion, not the role
        return site
    if code := vendor_code(site):
        return code
    words = [word for word in re.split(r"[-_ ]+", site.lower().split(".")[0]) if word]
    significant = [w for w in words if not _ROLES.fullmatch(w) and not _NUMBERING.fullmatch(w)]
    found = _CODE.fullmatch(significant[0]) if len(significant) == 1 else None
    return found[1].upper() if found else None


def cloud_region(text: str) -> str:
    """The region, such as eu-west-1, that is somewhere in a name or a path, or ""."""
    return found[0] if (found := _REGION.search(text.lower())) else ""


def vendor_code(site: str) -> str | None:
    """The airport code in a CloudFront or Fastly edge name, such as `DFW55-C1` or `cache-sjc3128`."""
    found = _CLOUDFRONT.fullmatch(site) or _FASTLY.fullmatch(site)
    code = (found[1] or found[2]) if found else None
    return code.upper() if code and not _ROLES.fullmatch(code.lower()) else None


def airport_coordinates(site: str) -> tuple[float, float] | None:
    """Those of the airport (LHR), metropolitan area (LON) or cloud region in a site's name."""
    code = airport_code(site) or CLOUD_REGIONS.get(cloud_region(site))
    return airport_index().coordinates.get(code) if code else None


@cache
def airport_index() -> AirportIndex:
    import airportsdata  # imported here, because a cluster that only solves need not install it

    coordinates: dict[str, tuple[float, float]] = {}
    cities: list[tuple[str, str]] = []
    for code, metro in airportsdata.load_iata_macs().items():
        first = next(iter(metro["airports"].values()))
        coordinates[code] = first["lat"], first["lon"]
        cities += [(each, metro["name"]) for each in (*metro["airports"], code)]
    for code, airport in airportsdata.load("IATA").items():
        coordinates[code] = airport["lat"], airport["lon"]
        cities.append((code, airport["city"]))
    for code, (city, location) in _OTHER_CODES.items():
        if code not in coordinates:
            coordinates[code] = location
            cities.append((code, city))
    return AirportIndex(coordinates, [*cities, *_EXTRA_CITIES.items()])
