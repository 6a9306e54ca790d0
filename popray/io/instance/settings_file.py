"""`instance.toml`: the horizon and the prices."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

from popray.cdn.model.instance import Costs, Instance
from popray.errors import InputError
from popray.io.input_errors import MOST_LISTED, Problems, warn
from popray.io.limits import MOST_PERIODS, OverLimit
from popray.io.schemas import FORMAT
from popray.io.tables.columns import is_within
from popray.io.tables.schema import POSITIVE, Range
from popray.io.text.names import quoted, suggestion
from popray.io.text.toml_files import read_toml

SETTINGS_FILE = "instance.toml"

_RANGES = {
    "periods": Range(1, MOST_PERIODS),
    "period_seconds": POSITIVE,
    "backlog_factor": Range(1, above_low=True),
    "unserved_factor": Range(1),
}
_DEFAULTS = {"period_seconds": 60.0, "ms_per_km": 0.015}
_GENERAL = ["format", "periods", "costs", *_DEFAULTS]
_PRICES = asdict(Costs())


@dataclass(frozen=True)
class Settings:
    periods: int | None  # None if it was reported as bad
    period_seconds: float
    ms_per_km: float
    costs: Costs


@dataclass(frozen=True)
class _Origin:
    """The file that the settings were typed in, if there is one."""

    problems: Problems
    path: Path | None = None
    text: str = ""

    def fault(self, key: str, problem: str) -> None:
        self.problems.add(self.path, self.of(key) + problem)

    def of(self, key: str) -> str:
        if self.path is None:
            return ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if line.partition("=")[0].strip().removeprefix("costs.") == key:
                return f"{self.path}, line {number}: "
        return f"{self.path}: "


def read_settings(folder: Path, problems: Problems) -> Settings:
    path = folder / SETTINGS_FILE
    if not os.path.lexists(path):
        raise InputError(
            f'{folder} has no {SETTINGS_FILE}. Give an instance folder, or add that file with "periods = N".'
        )
    try:
        values, text = read_toml(path)
    except OverLimit:
        raise
    except InputError as error:
        problems.add(path, str(error))
        return Settings(periods=None, costs=Costs(), **_DEFAULTS)
    origin = _Origin(problems, path, text)
    require_known_format(values.get("format", FORMAT), origin.of("format"))
    return _settings(values, origin)


def take_settings(values: Mapping[str, Any], problems: Problems) -> Settings:
    return _settings(values, _Origin(problems))


def settings_text(instance: Instance) -> str:
    lines = [f"format = {FORMAT}", f"periods = {instance.periods}"]
    lines += [f"{key} = {float(getattr(instance, key))!r}" for key in _DEFAULTS]
    lines += ["", "[costs]"] + [f"{key} = {float(value)!r}" for key, value in asdict(instance.costs).items()]
    return "".join(f"{line.removesuffix('.0')}\n" for line in lines)


def require_known_format(format: object, where: str) -> None:
    if isinstance(format, bool) or not isinstance(format, int | float) or not format >= FORMAT:
        raise InputError(f"{where}format is {quoted(format)}. It must be the number {FORMAT}.")
    if format != FORMAT:
        raise InputError(
            f"{where}format {format} is newer than this popray, which reads format {FORMAT}. Upgrade popray."
        )


def _settings(values: Mapping[str, Any], origin: _Origin) -> Settings:
    _warn_of_unknown(values, _GENERAL, origin)
    periods = None
    if "periods" not in values:
        origin.fault("periods", 'periods is missing. Add a line such as "periods = 30".')
    elif (given := _number("periods", values["periods"], math.nan, origin)).is_integer():
        periods = int(given)
    elif not math.isnan(given):
        origin.fault("periods", f"periods is {given}. It must be a whole number.")
    numbers = {key: _number(key, values.get(key, usual), usual, origin) for key, usual in _DEFAULTS.items()}
    return Settings(periods=periods, costs=_costs(values.get("costs"), origin), **numbers)


def _costs(given: object, origin: _Origin) -> Costs:
    prices = asdict(given) if isinstance(given, Costs) else {} if given is None else given
    if not isinstance(prices, Mapping):
        origin.fault("costs", f"costs is {quoted(given)}. It must be a table of {', '.join(_PRICES)}.")
        return Costs()
    _warn_of_unknown(prices, list(_PRICES), origin)
    return Costs(
        **{key: _number(key, prices.get(key, usual), usual, origin) for key, usual in _PRICES.items()}
    )


def _number(key: str, value: object, if_bad: float, origin: _Origin) -> float:
    allowed = _RANGES.get(key, Range())
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if is_within(float(value), allowed):
                return float(value)
            if key == "periods" and float(value) > MOST_PERIODS:
                raise OverLimit(
                    f"{origin.of(key)}periods is {quoted(value)}, which is over popray's limit of "
                    f"{MOST_PERIODS:,}. Use fewer periods, and raise period_seconds."
                )
    unquoted = ", without quotes" if isinstance(value, str) else ""
    origin.fault(key, f"{key} is {quoted(value)}. It must be a number {allowed}{unquoted}.")
    return if_bad


def _warn_of_unknown(values: Mapping[str, Any], known: list[str], origin: _Origin) -> None:
    for key in islice((key for key in values if key not in known), MOST_LISTED):
        close = suggestion(str(key), known)
        remedy = f"The settings here are {', '.join(known)}."
        if key in _PRICES or key in _GENERAL:
            close, remedy = "", f"Move it {'below' if key in _PRICES else 'above'} the line [costs]."
        warn(f"{origin.of(key)}the setting {quoted(key)} is ignored{close}. {remedy}")
