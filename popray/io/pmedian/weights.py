"""Choosing the column that holds the weights of a p-median problem's points."""

import re
from collections.abc import Collection
from pathlib import Path

from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.tables.batches import Sample, are_numbers
from popray.io.tables.headers import header_words, normalise_header
from popray.io.text.names import quoted, quoted_list, suggestion

_NAMES = ("weight", "demand", "population", "count", "requests")
# These are weights only if they hold numbers, since `pop` is also a point of presence.
_LIKELY_NAMES = re.compile(
    r"(total|tot)?(pop|popn|population|inhabitants|residents|demands?|weights?)(\d*|max|est|total)"
)
_NOT_WEIGHTS = {
    *("id", "fid", "gid", "geoid", "objectid", "geonameid", "index", "unnamed", "row", "no", "number"),
    *("code", "zip", "postcode", "fips", "year", "rank"),
    *("x", "y", "z", "lat", "lon", "lng", "long", "elevation"),
}


def weight_column(path: Path, sample: Sample, named: str | None, taken: Collection[str]) -> str | None:
    """`named` is the user's choice, and "" for none. The columns in `taken` have another meaning."""
    by_name = {normalise_header(name): name for name in reversed(sample) if normalise_header(name)}
    numeric = [name for name, cells in sample.items() if name and name not in taken and are_numbers(cells)]
    if named == "":
        return None
    if named is not None:
        if column := (named if named in sample else by_name.get(normalise_header(named))):
            return column
        raise InputError(
            f"{path} has no column {quoted(named)}{suggestion(named, sample)}, which --weight names. "
            f"Its other columns of numbers are {quoted_list(numeric) or 'none'}."
        )
    if usual := [by_name[name] for name in _NAMES if name in by_name]:
        return usual[0]
    likely = [name for name in numeric if _LIKELY_NAMES.fullmatch(normalise_header(name))]
    if len(likely) > 1:
        raise InputError(f"{path}: {quoted_list(likely)} could each be the weights. Name one with --weight.")
    if not likely and (unused := [name for name in numeric if not header_words(name) & _NOT_WEIGHTS]):
        warn(
            f"{path}: every point has weight 1, and the numbers in {quoted_list(unused)} are ignored. "
            f'To use such a column, add --weight {quoted(unused[0])}; to use none, add --weight "".'
        )
    return likely[0] if likely else None
