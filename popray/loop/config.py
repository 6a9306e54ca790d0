"""The loop's configuration file. `docs/operating.md` describes each key."""

import glob
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from popray.common.durations import seconds_of
from popray.errors import InputError
from popray.forecasting.exclusions import USUALLY_EXCLUDED
from popray.forecasting.network import DELAY_WEIGHT
from popray.forecasting.options import periods_in, require_delay_weight, require_push_price
from popray.forecasting.planner import TOP
from popray.importers.logs.options import LogOptions
from popray.io.instance.settings_file import require_known_format
from popray.io.text.names import quoted, suggestion
from popray.io.text.toml_files import read_toml

_TEXTS, _NUMBER, _LENGTH = "a list of texts in quotes", "a number", "a length of time"
_KINDS: dict[str, Any] = {
    **dict.fromkeys(
        ("sites", "state", "reload", "latency", "topology", "unit", "rtt_column"), "text in quotes"
    ),
    **dict.fromkeys(("site", "log_format", "timezone", "date_format"), "text in quotes"),
    **dict.fromkeys(("logs", "drain", "exclude"), _TEXTS),
    **dict.fromkeys(("format", "time_limit", "workers", "top", "push_price", "delay_weight"), _NUMBER),
    **dict.fromkeys(("parallel", "rate_mbps", "default_rtt"), _NUMBER),
    **dict.fromkeys(("period", "horizon", "stale_after"), _LENGTH),
    **dict.fromkeys(("adopt", "clients_only", "keep_repeats", "skip_unreadable"), "true or false"),
    **dict.fromkeys(("columns", "match"), "a table of texts"),
    **dict.fromkeys(("pin", "ban"), "a table from each pattern to a list of sites"),
}


class Rule(NamedTuple):
    pattern: str
    sites: list[str]  # "*" is every site


@dataclass(frozen=True)
class LoopConfig:
    file: Path
    sites: Path
    state: Path
    logs: list[str]
    period: int
    periods: int  # in the horizon
    stale_after: int
    time_limit: float
    pin: list[Rule]
    ban: list[Rule]
    reading: dict[str, Any]  # the keywords of `import_logs`
    drain: list[str] = field(default_factory=list)
    exclude: Iterable[str] = USUALLY_EXCLUDED
    clients_only: bool = False
    workers: int | None = None
    top: int = TOP
    push_price: float = 1.0
    delay_weight: float = DELAY_WEIGHT
    reload: str | None = None
    parallel: int | None = None
    rate_mbps: float | None = None
    adopt: bool = False

    def banned_at(self, site: str) -> list[str]:
        return [rule.pattern for rule in self.ban if is_among(site, rule.sites)]

    def log_paths(self) -> list[Path]:
        """A pattern may match nothing, as before a server's first request."""
        folder, paths = self.file.parent, []
        for text in self.logs:
            is_pattern = glob.escape(text) != text and not (folder / text).exists()
            paths += [
                folder / one for one in (sorted(glob.glob(text, root_dir=folder)) if is_pattern else [text])
            ]
        return [path for path in paths if not path.is_dir() or any(one.is_file() for one in path.rglob("*"))]


def is_among(site: str, names: Iterable[str]) -> bool:
    """Case does not matter, and "*" is every site."""
    return any(name.lower() in ("*", site.lower()) for name in names)


def read_config(path: Path) -> LoopConfig:
    """Paths in it are relative to its folder."""
    values = read_toml(path)[0]
    for key, value in values.items():
        if key not in _KINDS:
            raise InputError(
                f"{path}: there is no key {quoted(key)}{suggestion(key, _KINDS)}. Correct or remove it."
            )
        if not _is_of_kind(value, _KINDS[key]):
            raise InputError(f"{path}: {key} is {quoted(value)}. Make it {_KINDS[key]}.")
    require_known_format(values.pop("format", 1), f"{path}: ")
    for key in ("sites", "logs", "state"):
        if not values.get(key):
            raise InputError(f"{path} has no {key}. Add it, as {_KINDS[key]}.")
    values |= {
        key: path.parent / values[key] for key in ("sites", "state", "latency", "topology") if key in values
    }
    try:
        period = values["period"] = seconds_of(values.get("period", "1h"), "period", 1)
        values["periods"] = periods_in(seconds_of(values.pop("horizon", 0), "horizon"), period)
        values["stale_after"] = seconds_of(
            values.get("stale_after", max(3 * period, 3 * 3600)), "stale_after"
        )
        LogOptions(top=values.get("top", TOP))
        require_push_price(values.get("push_price"))
        require_delay_weight(values.get("delay_weight", DELAY_WEIGHT))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    values.setdefault("time_limit", min(period / 120, 300))
    values |= {key: [Rule(*rule) for rule in values.get(key, {}).items()] for key in ("pin", "ban")}
    own = {each.name for each in fields(LoopConfig)} & values.keys()
    reading = {key: values[key] for key in values.keys() - own}
    return LoopConfig(path, reading=reading, **{key: values[key] for key in own})


def _is_of_kind(value: Any, kind: str) -> bool:
    if kind == _TEXTS:
        return isinstance(value, list) and all(isinstance(one, str) for one in value)
    if kind.startswith("a table"):
        inner = _TEXTS if "list" in kind else "text"
        return isinstance(value, dict) and all(_is_of_kind(one, inner) for one in value.values())
    if isinstance(value, bool | str):
        return (
            kind == "true or false" if isinstance(value, bool) else kind == _LENGTH or kind.startswith("text")
        )
    return kind in (_NUMBER, _LENGTH) and isinstance(value, Real) and 0 <= float(value) < math.inf
