"""Reading and writing `instance.toml`, which holds the horizon and the prices."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, cast

from popray.cdn.model.instance import MS_PER_KM, Costs, Instance, needed_format
from popray.errors import InputError
from popray.io.input_errors import MAX_LISTED, ErrorCollector, warn
from popray.io.limits import MAX_PERIODS, LimitExceeded
from popray.io.schemas import FORMAT, INSTANCE_FORMAT
from popray.io.tables.columns import is_within
from popray.io.tables.schema import POSITIVE, Range
from popray.io.text.names import closest, quoted
from popray.io.text.toml_files import read_toml

SETTINGS_FILE = "instance.toml"

_RANGES = {
    "periods": Range(1, MAX_PERIODS),
    "period_seconds": POSITIVE,
    "backlog_factor": Range(1, above_low=True),
    "unserved_factor": Range(1),
}
_DEFAULTS = {"period_seconds": 60.0, "ms_per_km": MS_PER_KM}
_TOP_LEVEL_KEYS = ["format", "forecast", "periods", "costs", *_DEFAULTS]
_PRICES = asdict(Costs())


@dataclass(frozen=True)
class InstanceSettings:
    periods: int | None  # None if missing or invalid, which has then been reported
    costs: Costs
    period_seconds: float = _DEFAULTS["period_seconds"]
    ms_per_km: float = MS_PER_KM
    format: int = 1
    unstated: frozenset[str] = frozenset()  # the prices that have their defaults
    forecast: bool | None = None


@dataclass(frozen=True)
class _SettingsSource:
    """Reports errors in settings, with their file and line if they came from a file."""

    errors: ErrorCollector
    path: Path | None = None
    text: str = ""

    def report(self, key: str, problem: str) -> None:
        self.errors.add(self.path, self.location(key) + problem)

    def location(self, key: str) -> str:
        """A message prefix such as `instance.toml, line 3: `."""
        if self.path is None:
            return ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if line.partition("=")[0].strip().removeprefix("costs.") == key:
                return f"{self.path}, line {number}: "
        return f"{self.path}: "


def read_settings(folder: Path, errors: ErrorCollector) -> InstanceSettings:
    path = folder / SETTINGS_FILE
    if not os.path.lexists(path):
        raise InputError(
            f'{folder} has no {SETTINGS_FILE}. Give an instance folder, or add that file with "periods = N".'
        )
    try:
        values, text = read_toml(path)
    except LimitExceeded:
        raise
    except InputError as error:
        errors.add(path, str(error))
        return InstanceSettings(periods=None, costs=Costs(), format=INSTANCE_FORMAT)
    source = _SettingsSource(errors, path, text)
    require_known_format(format := values.get("format", 1), source.location("format"), INSTANCE_FORMAT)
    return _parse_settings(values, source, int(format))


def settings_from_memory(values: Mapping[str, Any], errors: ErrorCollector) -> InstanceSettings:
    return _parse_settings(values, _SettingsSource(errors), 1)


def settings_text(instance: Instance) -> str:
    lines = [f"format = {needed_format(instance)}", f"periods = {instance.periods}"]
    lines += ["forecast = true"] * (instance.is_forecast and needed_format(instance) >= 3)
    lines += [f"{key} = {float(getattr(instance, key))!r}" for key in _DEFAULTS]
    lines += ["", "[costs]"] + [f"{key} = {float(value)!r}" for key, value in asdict(instance.costs).items()]
    return "".join(f"{line.removesuffix('.0')}\n" for line in lines)


def require_known_format(format: object, where: str, newest: int = FORMAT) -> None:
    known, is_number = range(1, newest + 1), isinstance(format, int | float) and not isinstance(format, bool)
    listed = " or ".join(", ".join(map(str, known)).rsplit(", ", 1))
    if is_number and format in known:
        return
    if is_number and cast(float, format) > newest:
        raise InputError(
            f"{where}format {format} is newer than this popray, which reads format {listed}. Upgrade popray."
        )
    raise InputError(f"{where}format is {quoted(format)}. It must be the number {listed}.")


def _parse_settings(values: Mapping[str, Any], source: _SettingsSource, format: int) -> InstanceSettings:
    _check_unknown(values, _TOP_LEVEL_KEYS, source)
    periods = None
    if "periods" not in values:
        source.report("periods", 'periods is missing. Add a line such as "periods = 30".')
    elif (given := _parse_number("periods", values["periods"], math.nan, source)).is_integer():
        periods = int(given)
    elif not math.isnan(given):
        source.report("periods", f"periods is {given}. It must be a whole number.")
    costs = values.get("costs")
    prices = asdict(costs) if isinstance(costs, Costs) else {} if costs is None else costs
    if not isinstance(prices, Mapping):
        source.report("costs", f"costs is {quoted(costs)}. It must be a table of {', '.join(_PRICES)}.")
        prices = {}
    _check_unknown(prices, list(_PRICES), source)
    numbers = [_parse_number(key, values.get(key, usual), usual, source) for key, usual in _DEFAULTS.items()]
    parsed = {
        key: _parse_number(key, prices.get(key, usual), usual, source) for key, usual in _PRICES.items()
    }
    unstated = frozenset(_PRICES.keys() - prices.keys())
    if not isinstance(forecast := values.get("forecast"), bool | None):
        source.report("forecast", f"forecast is {quoted(forecast)}. It must be true or false.")
    return InstanceSettings(periods, Costs(**parsed), numbers[0], numbers[1], format, unstated, forecast)


def _parse_number(key: str, value: object, fallback: float, source: _SettingsSource) -> float:
    allowed = _RANGES.get(key, Range())
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if is_within(float(value), allowed):
                return float(value)
            if key == "periods" and float(value) > MAX_PERIODS:
                raise LimitExceeded(
                    f"{source.location(key)}periods is {quoted(value)}, which is over popray's limit of "
                    f"{MAX_PERIODS:,}. Use fewer periods, and raise period_seconds."
                )
    unquoted = ", without quotes" if isinstance(value, str) else ""
    source.report(key, f"{key} is {quoted(value)}. It must be a number {allowed}{unquoted}.")
    return fallback


def _check_unknown(values: Mapping[str, Any], known: list[str], source: _SettingsSource) -> None:
    """One that is misspelt or misplaced is an error, since its default would apply instead."""
    for key in islice((str(key) for key in values if key not in known), MAX_LISTED):
        setting = f"the setting {quoted(key)}"
        if key in _PRICES or key in _TOP_LEVEL_KEYS:
            side = "below" if key in _PRICES else "above"
            source.report(key, f"{setting} would be ignored here. Move it {side} the line [costs].")
        elif close := closest(key, [*_TOP_LEVEL_KEYS, *_PRICES], 0.75):
            source.report(key, f"{setting} is unknown (did you mean {quoted(close)}?). Correct it.")
        else:
            warn(f"{source.location(key)}{setting} is ignored. Those here are {', '.join(known)}.")
