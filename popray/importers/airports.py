"""Locating sites that are named after airports, as most CDNs' sites are."""

import re
from functools import cache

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
    "FRU": (43.06, 74.48),  # Bishkek
    "JXG": (30.75, 120.76),  # Jiaxing
    "KIV": (46.93, 28.93),  # Chișinău
    "NAY": (39.78, 116.39),  # Beijing
    "PNH": (11.55, 104.84),  # Phnom Penh
    "QAS": (27.18, 78.01),  # Agra
    "QWJ": (-22.74, -47.33),  # Americana
    "TXL": (52.56, 13.29),  # Berlin
    "WDC": (38.9, -77.04),  # Washington
    "WSI": (-33.89, 150.71),  # Sydney
    "XNH": (30.94, 46.09),  # Nasiriyah
    "ZDM": (31.9, 35.2),  # Ramallah
}
_ROLES_THAT_ARE_SITES = ("RUN",)  # in capitals and alone, this is Réunion


def airport_code(site: str) -> str | None:
    """Gives FRA for `FRA53`, `fra-1` or `edge-fra.example.com`; None for `los-angeles` or `web1`."""
    if site in _ROLES_THAT_ARE_SITES:
        return site
    if code := vendor_code(site):
        return code
    words = [word for word in re.split(r"[-_ ]+", site.lower().split(".")[0]) if word]
    significant = [w for w in words if not _ROLES.fullmatch(w) and not _NUMBERING.fullmatch(w)]
    found = _CODE.fullmatch(significant[0]) if len(significant) == 1 else None
    return found[1].upper() if found else None


def vendor_code(site: str) -> str | None:
    """The airport code in a CloudFront or Fastly edge name, such as `DFW55-C1` or `cache-sjc3128`."""
    found = _CLOUDFRONT.fullmatch(site) or _FASTLY.fullmatch(site)
    code = (found[1] or found[2]) if found else None
    return code.upper() if code and not _ROLES.fullmatch(code.lower()) else None


def airport_coordinates(site: str) -> tuple[float, float] | None:
    """The latitude and longitude of the airport (LHR) or metropolitan area (LON) in a site's name."""
    code = airport_code(site)
    return _coordinates_by_code().get(code) if code else None


@cache
def _coordinates_by_code() -> dict[str, tuple[float, float]]:
    import airportsdata  # imported here, because a cluster that only solves need not install it

    cities = {
        code: next(iter(city["airports"].values())) for code, city in airportsdata.load_iata_macs().items()
    }
    return _OTHER_CODES | {
        code: (airport["lat"], airport["lon"])
        for code, airport in (cities | airportsdata.load("IATA")).items()
    }
