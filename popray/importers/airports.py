"""Sites that are named after airports, as most CDNs name theirs."""

import re
from functools import cache

_CLOUDFRONT = re.compile(r"([A-Z]{3})\d+(?:-[A-Z]+\d+)?")  # FRA53, DFW55-C1
_FASTLY = re.compile(r"cache-(?:[a-z0-9-]+-([A-Z]{3})|([a-z]{3})\d+)")  # cache-lga21947-LGA, cache-sjc3128
_CODE = re.compile(r"([a-z]{3})\d*")
_NUMBERING = re.compile(r"[a-z]?\d+")
# Words for a machine's job. Many are also the code of some airfield, which is never what they mean here.
_ROLES = re.compile(
    r"(?:all|api|app|aws|box|cache|cdn|colo|com|dc|dev|edge|gcp|img|lab|net|new|node|old|org|out|pop|prod"
    r"|proxy|raw|run|server|site|srv|ssl|tmp|top|vps|web|www)\d*"
)


def airport_code(site: str) -> str | None:
    """FRA for `FRA53`, `fra-1` or `edge-fra.example.com`, but nothing for `los-angeles` or `web1`."""
    if code := vendor_code(site):
        return code
    words = [word for word in re.split(r"[-_ ]+", site.lower().split(".")[0]) if word]
    telling = [w for w in words if not _ROLES.fullmatch(w) and not _NUMBERING.fullmatch(w)]
    found = _CODE.fullmatch(telling[0]) if len(telling) == 1 else None
    return found[1].upper() if found else None


def vendor_code(site: str) -> str | None:
    """The code in the name that CloudFront or Fastly gives to one of a city's several machines."""
    found = _CLOUDFRONT.fullmatch(site) or _FASTLY.fullmatch(site)
    code = (found[1] or found[2]) if found else None
    return code.upper() if code and not _ROLES.fullmatch(code.lower()) else None


def place_of(site: str) -> tuple[float, float] | None:
    """The latitude and longitude of the airport, or city of several, that a site is named after."""
    code = airport_code(site)
    return _places().get(code) if code else None


@cache
def _places() -> dict[str, tuple[float, float]]:
    import airportsdata  # here, because a cluster that only solves need not have it

    cities = {
        code: next(iter(city["airports"].values())) for code, city in airportsdata.load_iata_macs().items()
    }
    return {code: (port["lat"], port["lon"]) for code, port in (cities | airportsdata.load("IATA")).items()}
