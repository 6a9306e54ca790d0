"""`instance.toml`: the horizon and the prices."""

import tomllib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from popray.cdn.instance import Costs, Instance
from popray.errors import InputError, PoprayWarning
from popray.formats.columns import is_within
from popray.formats.names import quoted, suggestion
from popray.formats.schema import FORMAT, POSITIVE, Range

SETTINGS_FILE = "instance.toml"
MOST_PERIODS = 1_000_000

_RANGES = {
    "periods": Range(1, MOST_PERIODS),
    "period_seconds": POSITIVE,
    "backlog_factor": Range(1, above_low=True),
    "unserved_factor": Range(1),
}
_DEFAULTS = {"period_seconds": 60.0, "ms_per_km": 0.015}


@dataclass(frozen=True)
class Settings:
    periods: int
    period_seconds: float
    ms_per_km: float
    costs: Costs


@dataclass(frozen=True)
class _Origin:
    """The file that the settings were typed in, if there is one."""

    path: Path | None = None
    text: str = ""

    def of(self, key: str) -> str:
        if self.path is None:
            return ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if line.partition("=")[0].strip().removeprefix("costs.") == key:
                return f"{self.path}, line {number}: "
        return f"{self.path}: "


def read_settings(folder: Path) -> Settings:
    path = folder / SETTINGS_FILE
    try:
        text = path.read_text(encoding="utf-8-sig")
        values = tomllib.loads(text)
    except FileNotFoundError:
        raise InputError(
            f'{folder} has no {SETTINGS_FILE}. Give an instance folder, or add that file with "periods = N".'
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}. It must be valid TOML, in UTF-8.") from error
    origin = _Origin(path, text)
    require_known_format(values.get("format", FORMAT), origin.of("format"))
    return _settings(values, origin)


def take_settings(values: Mapping[str, Any]) -> Settings:
    return _settings(values, _Origin())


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
    _warn_of_unknown(values, ["format", "periods", "costs", *_DEFAULTS], origin)
    if "periods" not in values:
        raise InputError(f'{origin.of("periods")}periods is missing. Add a line such as "periods = 30".')
    periods = _number("periods", values["periods"], origin)
    if not periods.is_integer():
        raise InputError(f"{origin.of('periods')}periods is {periods}. It must be a whole number.")
    numbers = {key: _number(key, values.get(key, default), origin) for key, default in _DEFAULTS.items()}
    return Settings(periods=int(periods), costs=_costs(values.get("costs"), origin), **numbers)


def _costs(given: object, origin: _Origin) -> Costs:
    defaults = asdict(Costs())
    prices = asdict(given) if isinstance(given, Costs) else {} if given is None else given
    if not isinstance(prices, Mapping):
        raise InputError(
            f"{origin.of('costs')}costs is {quoted(given)}. It must be a table of {', '.join(defaults)}."
        )
    _warn_of_unknown(prices, list(defaults), origin)
    return Costs(**{key: _number(key, prices.get(key, default), origin) for key, default in defaults.items()})


def _number(key: str, value: object, origin: _Origin) -> float:
    allowed = _RANGES.get(key, Range())
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if is_within(float(value), allowed):
                return float(value)
    unquoted = ", without quotes" if isinstance(value, str) else ""
    raise InputError(f"{origin.of(key)}{key} is {quoted(value)}. It must be a number {allowed}{unquoted}.")


def _warn_of_unknown(values: Mapping[str, Any], known: list[str], origin: _Origin) -> None:
    for key in values:
        if key not in known:
            message = f"{origin.of(key)}the setting {quoted(key)} is ignored{suggestion(str(key), known)}."
            warnings.warn(f"{message} The settings here are {', '.join(known)}.", PoprayWarning, stacklevel=2)
