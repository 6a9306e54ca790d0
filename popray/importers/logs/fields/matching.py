"""Deciding which column gives which field, from the columns' names and their first values."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from popray.errors import InputError
from popray.importers.logs.errors import AmbiguousLogError
from popray.importers.logs.fields import aliases
from popray.importers.logs.fields.aliases import ALIASES, NUMERIC_FIELDS, SIZE_COLUMNS
from popray.importers.logs.fields.hints import columns_hint, safe_to_show
from popray.importers.logs.fields.vendors import VENDORS, Vendor
from popray.io.tables.batches import Sample, are_numbers
from popray.io.tables.headers import normalise_header
from popray.io.text.names import quoted, suggestion
from popray.io.text.units import unit_of

_WRITTEN_TIME = r"\[?(\d{4}-\d\d-\d\d[T ]|\d\d/\w{3}/\d{4}:)\d\d:\d\d.*"
_UNIX_TIME = r"[12]\d{9}(\d{3}){0,3}(\.\d+)?"
_CLOCK = r"\d\d?:\d\d.*"
_SMALL_NUMBER = r"\d{1,6}(\.\d+)?"
_COMPACT_CLOCK = r"\d{4,6}"
_DATE = r".*(\d{4}|\d[-/.]\w+[-/.]\d).*"
_DATE_WITH_CLOCK = rf".*\d:\d\d.*|{_UNIX_TIME}|\d{{12}}|\d{{14}}"
_MIDNIGHT = r".*[T ]00:00(:00(\.0+)?)?(Z|\+00:?00)?"  # spreadsheets and data frames add this to a date
_TIME_FIELDS = ("time", "time_ms")
# What may stand before a unit, in the name of a field's column.
_STEMS = {
    "size": {
        "size": ALIASES["size"],
        "bytes": [*ALIASES["bytes"], "sent", "transferred", "traffic", "volume"],
    },
    "time": {"time": ["time", "timestamp", "ts", "t", "offset"]},
}
_EQUIVALENT = ("time", "time_ms", "hour"), SIZE_COLUMNS, ("bytes", "total_bytes"), aliases.SAMPLING_FIELDS
_OWN_UNITS = {name for field in ("time_ms", *SIZE_COLUMNS) for name in ALIASES[field]}


def vendor_of(header: Sequence[str]) -> Vendor | None:
    return next((v for v in VENDORS if v.mark and any(re.search(v.mark, name) for name in header)), None)


def match_fields(sample: Sample, vendor: Vendor, overrides: Mapping[str, str], path: Path) -> dict[str, str]:
    """Map each field that is present to its column's name.

    `overrides` holds the user's `--column FIELD=NAME` flags, in which an empty name ignores the field.
    """
    found = {field: _named_column(name, field, sample, path) for field, name in overrides.items() if name}
    columns = _Columns(sample, vendor)
    for field in ALIASES:
        free = [name for name in columns.candidates(field) if name not in found.values()]
        if free and field not in overrides:  # `status` may also be a cache's, or a message's level
            found[field] = max(free, key=lambda name: field == "status" and are_numbers(sample[name]))
    if not any(overrides.get(field) for field in _TIME_FIELDS):
        _correct_time_column(found, columns, sample, overrides, path)
    _drop_redundant(found, overrides)
    for field, alternatives in (("time", {"time", "time_ms", "date"}), ("content", {"content", "request"})):
        if not alternatives & found.keys():
            raise InputError(
                f"{path} has no column that gives a request's {field}.{columns_hint(list(sample))} "
                f"Name the right one with --column {field}=NAME."
            )
    return found


class _Columns:
    """A nested key such as `event.request.uri` answers to its whole name, to `request.uri` and to `uri`."""

    def __init__(self, sample: Sample, vendor: Vendor) -> None:
        self._sample, self._own = sample, vendor.own_columns
        self._whole = {normalise_header(name): name for name in reversed(sample)}
        self._nested: dict[str, list[tuple[str, set[str]]]] = {}  # an ending -> names, with what is left out
        for name in sorted(sample, key=lambda name: name.count(".")):
            steps = name.split(".")
            for depth in range(1, len(steps)):
                parents = {step.casefold() for step in steps[:depth]}
                self._nested.setdefault(normalise_header("".join(steps[depth:])), []).append((name, parents))
        self._names = self._whole.keys() | self._nested.keys()
        self._with_units: dict[str, list[str]] = {}  # such as `Size (KiB)` and `timestamp_us`
        for name, unit in ((name, unit) for name in sample if (unit := unit_of(name[-100:]))):
            for field, stems in _STEMS.get(unit.quantity, {}).items():
                if normalise_header(unit.stem) in stems and normalise_header(name) not in _OWN_UNITS:
                    self._with_units.setdefault(field, []).append(name)

    def candidates(self, field: str) -> Iterator[str]:
        """The columns that may give the field, the likeliest first."""
        for own in map(normalise_header, filter(None, self._own.get(field, "").split(","))):
            yield from [self._whole[own]] if own in self._whole else []
            yield from (name for name, _ in self._nested.get(own, ()))
        if self._own.get(field) == "":
            return
        spellings = [alias for alias in (*ALIASES[field], "host") if self._means(field, alias)]
        yield from (self._whole[alias] for alias in spellings if alias in self._whole)
        if field in ("size", "bytes", "time"):
            yield from self._with_units.get(field, ())
        for alias in spellings:
            for name, parents in () if alias in aliases.VAGUE_NAMES else self._nested.get(alias, ()):
                if (field == "content_range" or not parents & aliases.OTHER_SUBJECTS) and (
                    field not in NUMERIC_FIELDS
                    or (are_numbers(self._sample[name]) and not parents & {"request", "req"})
                ):
                    yield name

    def _means(self, field: str, alias: str) -> bool:
        """Some names have another meaning beside certain others."""
        has_clients = bool(self._names & aliases.CLIENT_DETAILS)
        cells = self._sample.get(self._whole.get(alias, ""), ())
        if alias in ("server", "location") and _are_mostly(cells, r".*(://|^/|/\d).*"):
            return False  # the response's header of that name
        match alias:
            case "host":  # in many traces, it is the client
                return field == "host" and bool(self._names & aliases.CLIENT_ADDRESSES)
            case "city":
                return not has_clients
            case "region" | "location":
                return not (has_clients and self._names & {"city", "country", "countrycode"})
            case "contentlength":
                return not self._names & aliases.NGINX_VARIABLES
        return True


def _named_column(name: str, field: str, sample: Sample, path: Path) -> str:
    if name in sample:
        return name
    if alike := [column for column in sample if normalise_header(column) == normalise_header(name)]:
        return alike[0]
    raise InputError(
        f"{path} has no column {quoted(name)}{suggestion(name, safe_to_show(list(sample)))}, "
        f"which --column names for {field}.{columns_hint(list(sample))}"
    )


def _correct_time_column(
    found: dict[str, str], columns: _Columns, sample: Sample, overrides: Mapping[str, str], path: Path
) -> None:
    """A column such as `time` or `time_ms` may hold a time of day, or the time that the answer took."""
    name = next((found[field] for field in _TIME_FIELDS if field in found), None)
    if name is None:
        return
    cells, dates, hours = sample[name], *(sample[found[f]] if f in found else [] for f in ("date", "hour"))
    dates = dates if _are_mostly(dates, _DATE) else []  # `day` may also be a weekday or a count
    is_small, is_clock = _are_mostly(cells, _SMALL_NUMBER), _are_mostly(cells, _CLOCK)
    may_be_clock = normalise_header(name) in aliases.CLOCK_NAMES and _are_mostly(cells, _COMPACT_CLOCK)
    if not (is_small or is_clock) or ("date" in found and (is_clock or may_be_clock)):
        return
    numbers = [float(cell) for cell in cells if re.fullmatch(_SMALL_NUMBER, cell)]
    is_duration = 5 * sum(later < earlier for earlier, later in pairwise(numbers)) >= len(numbers)
    is_one_moment = len(set(dates)) == 1 and len(set(hours)) <= 1
    is_offset = not is_duration and len(set(numbers)) > 2 and is_one_moment
    has_clock = _are_mostly(dates, _DATE_WITH_CLOCK) and not _are_mostly(dates, _MIDNIGHT)

    timestamps = (
        {field: other}
        for field in _TIME_FIELDS
        for other in (() if field in overrides else columns.candidates(field))
        if _are_mostly(sample[other], f"{_WRITTEN_TIME}|{_UNIX_TIME}")
    )
    better = next(timestamps, {})
    if better or (dates and (has_clock or hours) and not is_offset):
        for field in _TIME_FIELDS:
            found.pop(field, None)
        found |= better
        return
    others = [other for other in safe_to_show(list(sample)) if _are_mostly(sample[other], _WRITTEN_TIME)]
    others += [found["date"]] if dates else []
    if others and (is_duration or not is_small):
        raise AmbiguousLogError(
            f"{path}: the column {quoted(name)} has no dates, and {quoted(others[0])} has. Say "
            f"which is a request's time, as in --column {quoted(f'time={others[0]}')}."
        )


def _are_mostly(cells: Sequence[str], pattern: str) -> bool:
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells)


def _drop_redundant(found: dict[str, str], overrides: Mapping[str, str]) -> None:
    """Of fields with the same meaning, keep the one that the user named, or else the first."""
    for equivalent in _EQUIVALENT:
        for field in sorted(filter(found.get, equivalent), key=lambda field: field not in overrides)[1:]:
            del found[field]
    if "content" in found and "method" in found:
        found.pop("request", None)
    # It is the upstream's length before compression, so it is a last resort.
    is_upstreams = "upstream" in found.get("length", "") and "length" not in overrides
    if is_upstreams and found.keys() & {"bytes", *SIZE_COLUMNS}:
        del found["length"]
