"""Parsing a site's or a node's name as a place: its airport, its city and its possible locations."""

import re
import unicodedata
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats
from popray.common.geography import km_between, unit_vectors
from popray.importers.airports import CLOUD_REGIONS, airport_code, airport_index, cloud_region

METRO_KM = 150.0  # a city's airports lie within this of one another

# In a name such as "US (West)" these are compass points, although some are also towns with an airport.
_COMPASS_WORDS = {"central", "north", "south", "east", "west"}


class PlaceName(NamedTuple):
    """The ways in which one name can be interpreted. `parts` and `cities` are normalised."""

    parts: frozenset[str]  # the whole name, and its parts: "EU (Frankfurt)" has "eu" and "frankfurt"
    cities: frozenset[str]  # the airport's cities, or else the parts that are cities
    airport: str | None
    locations: Floats  # [location, 3] unit vectors, one for each place that the name may mean


def normalise_place_name(name: str) -> str:
    """Drop case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def parse_place_name(name: str) -> PlaceName:
    cities_of, codes_of = _city_index()
    region = cloud_region(name)
    prefix = re.split(r"[(,/]", name)[0]
    texts = [name, prefix, prefix.rstrip("0123456789-_# "), *re.findall(r"\(([^()\d]+)\)", name), region]
    parts = {normalise_place_name(text) for text in texts} - {""}
    cities = {city for text in texts if (city := _city(text)) in codes_of} - _COMPASS_WORDS
    # "Fez" and "Nis" are cities, and also the airport codes of other cities.
    code = None if cities and prefix.istitle() else airport_code(name)
    if not cities:
        code = CLOUD_REGIONS.get(region, code)
    if code in airport_index().coordinates:
        return PlaceName(frozenset(parts), frozenset(cities_of[code]), code, _distinct_locations([code]))
    codes = [code for city in sorted(cities) for code in codes_of[city]]
    return PlaceName(frozenset(parts), frozenset(cities), None, _distinct_locations(codes))


def _city(text: str) -> str:
    return re.sub("(dc)?(city)?$", "", normalise_place_name(re.sub(r"^saint\b", "st", text.strip().lower())))


def _distinct_locations(codes: list[str]) -> Floats:
    """The airports' unit vectors, keeping only one for each metropolitan area."""
    points = unit_vectors(*np.array([airport_index().coordinates[code] for code in codes]).reshape(-1, 2).T)
    return points[~np.tril(km_between(points, points) < METRO_KM, -1).any(axis=1)]


@cache
def _city_index() -> tuple[dict[str, set[str]], dict[str, list[str]]]:
    """The airports' cities by code, and the codes by normalised city."""
    cities: dict[str, set[str]] = defaultdict(set)
    codes: dict[str, list[str]] = defaultdict(list)
    for code, city in airport_index().cities:
        # Dallas-Fort Worth and Raleigh/Durham are two cities each, and Frankfurt am Main is Frankfurt.
        for name in sorted({_city(text) for text in (city, *re.split(r"[/-]|(?: am .*)", city))}):
            if len(name) > 2 and name not in cities[code]:
                cities[code].add(name)
                codes[name].append(code)
    return cities, dict(codes)
