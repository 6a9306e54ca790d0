"""Opening logs for a forecast or a replay, with the keywords of `import_logs`."""

import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any, NamedTuple

from popray.cdn.model.instance import NO_CALENDAR, Instance, Rules
from popray.errors import InputError, PoprayWarning
from popray.forecasting.network import CacheNetwork, network_of
from popray.importers.imported import Imported
from popray.importers.logs.fields.timestamps import iso_utc
from popray.importers.logs.options import LogOptions
from popray.importers.logs.request_log import RequestLog, request_log
from popray.importers.logs.steps import File, UserInputs, import_scanned, read_inputs, scanned_logs
from popray.io.input_errors import warn
from popray.io.text.names import suggestion

_OPTIONS = [field.name for field in fields(LogOptions)]
_FILES = list(inspect.signature(read_inputs).parameters)[1:]
# What an import assumes, but a forecast or a replay decides in its own way.
_OWN_TOPICS = ("period", "start", "bandwidth", "origin", "sizes", "delivery", "calendar", "parts")


class OpenLogs(NamedTuple):
    log: RequestLog
    network: CacheNetwork
    summary: Imported  # its instance is that of the network


def inputs_of(keywords: Mapping[str, Any], refused: Collection[str]) -> UserInputs:
    allowed = [name for name in (*_OPTIONS, *_FILES) if name not in refused]
    for name in sorted(keywords.keys() - allowed):
        raise InputError(f"There is no option named {name!r} here{suggestion(name, allowed)}. Leave it out.")
    given = {name: value for name, value in keywords.items() if value is not None}
    options = LogOptions(**{name: given[name] for name in _OPTIONS if name in given})
    return read_inputs(options, **{name: given[name] for name in _FILES if name in given})


@contextmanager
def open_logs(paths: File | Iterable[File], inputs: UserInputs) -> Iterator[OpenLogs]:
    with scanned_logs(paths, inputs) as scanned:
        with warnings.catch_warnings():  # only the network of that instance is used
            warnings.filterwarnings("ignore", "the (contents|requests) table", PoprayWarning)
            imported = import_scanned(scanned)
        with request_log(scanned.lines) as log:
            network = network_of(_with_lasting_rules(imported.instance), inputs)
            read = {
                key: value
                for key, value in imported.read.items()
                if key not in ("kept", "start", "period_seconds")
            }
            read |= {"first": iso_utc(log.first // 1), "last": iso_utc(log.last // 1)}
            read["demand"] = read["demand"] | {"requests": log.requests, "contents": len(log.names)}
            skipped = {
                why: n for why, n in imported.skipped.items() if not why.endswith(("(--top)", "(--start)"))
            }
            own = _OWN_TOPICS + ("copy price",) * (not network.is_money)
            assumed = {topic: text for topic, text in imported.assumed.items() if topic not in own}
            assumed["origin"] = imported.assumed["origin"].partition(", with ")[0]
            assumed["sizes"] = "a content's size is what its first request shows"
            yield OpenLogs(log, network, Imported(imported.instance, read, skipped, assumed))


def _with_lasting_rules(instance: Instance) -> Instance:
    """The periods of --like's instance are not a forecast's, so only what holds in all of them is kept."""
    rules = instance.rules
    lasts = (rules.first_period <= 1) & (rules.last_period == instance.periods - 1)
    if len(instance.calendar) > 0 or not lasts.all():
        warn("the calendar of --like, and its rules for only some periods, do not apply here.")
    lasting = Rules(*(getattr(rules, field.name)[lasts] for field in fields(Rules)))
    return replace(instance, rules=lasting, calendar=NO_CALENDAR)
