"""Opening logs for a forecast or a replay, with the keywords of `import_logs`."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from popray.cdn.model.instance import Instance
from popray.errors import InputError, PoprayWarning
from popray.forecasting.late_logs import drop_future_lines
from popray.forecasting.network import CacheNetwork, network_of
from popray.importers.imported import Imported
from popray.importers.logs.request_log import RequestLog, request_log
from popray.importers.logs.steps import File, UserInputs, import_scanned, scanned_logs

# What an import assumes, but a forecast or a replay decides in its own way.
_OWN_TOPICS = ("period", "start", "bandwidth", "origin", "delivery", "calendar", "parts", "tail")
_OWN_FIGURES = ("kept", "start", "period_seconds")


class OpenLogs(NamedTuple):
    log: RequestLog
    network: CacheNetwork
    summary: Imported  # its instance is that of the network


@contextmanager
def open_logs(
    paths: File | Iterable[File], inputs: UserInputs, warm_up: float | None = None
) -> Iterator[OpenLogs]:
    """A replay has a `warm_up`, from which alone the default disks and origin follow."""
    with scanned_logs(paths, inputs, drop_future_lines if warm_up is None else None) as scanned:
        until = math.inf if warm_up is None else scanned.catalogue.first.min() + warm_up
        with warnings.catch_warnings():  # only the network of that instance is used
            warnings.filterwarnings("ignore", "the (contents|requests) table", PoprayWarning)
            imported = import_scanned(scanned, until=until)
        with request_log(scanned.catalogue) as log:
            network = network_of(imported.instance, inputs)
            read = {key: value for key, value in imported.read.items() if key not in _OWN_FIGURES}
            read["demand"] = read["demand"] | {"requests": log.requests}
            own = _OWN_TOPICS + ("copy price",) * (not network.is_money)
            assumed = {topic: text for topic, text in imported.assumed.items() if topic not in own}
            assumed["origin"] = imported.assumed["origin"].partition(", with ")[0]
            yield OpenLogs(log, network, Imported(imported.instance, read, imported.skipped, assumed))


def require_lasting_rules(earlier: Instance) -> None:
    """The periods of --like's instance are not a forecast's, so only what holds in all of them can apply."""
    rules = earlier.rules
    if len(earlier.calendar) or ((rules.first_period > 1) | (rules.last_period < earlier.periods - 1)).any():
        raise InputError(
            f"{earlier.source or 'The instance for --like'} has a calendar, or rules for only some of its "
            "periods, which are not the forecast's. Give --like a copy without them."
        )
