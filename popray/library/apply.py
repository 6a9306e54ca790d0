"""`popray.inventory` and `popray.apply`"""

import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import pyarrow as pa

from popray.applying.actions import read_actions
from popray.applying.applier import Applier
from popray.applying.fleet import read_fleet
from popray.applying.publishing import reload_command
from popray.applying.steps import ApplyOptions, ApplyProgress, ApplyResult
from popray.applying.survey import survey
from popray.common.arguments import checked_number
from popray.common.locks import alone_in
from popray.errors import PoprayError
from popray.forecasting.exclusions import patterns_of
from popray.io.text.names import quoted

_PARALLEL = 8


def inventory(sites: str | os.PathLike[str]) -> pa.Table:
    """List every file in the stores of a sites file, the origin's included. `forecast` takes it as `held`.

    Raises PoprayError if a store cannot be read, since a plan would take that site for an empty one.
    """
    found = survey(read_fleet(Path(sites)))
    if failures := [f"{quoted(site.server.name)}: {site.failure}" for site in found.sites if site.failure]:
        raise PoprayError(f"the inventory would be incomplete, so there is none. {' '.join(failures[:5])}")
    return found.table()


def apply(
    actions: str | os.PathLike[str],
    sites: str | os.PathLike[str],
    *,
    yes: bool = False,
    period: int | None = None,
    parallel: int | None = None,
    rate_mbps: float | None = None,
    reload: str | None = None,
    adopt: bool = False,
    exclude: str | Sequence[str] | None = None,
    callback: Callable[[ApplyProgress], object] | None = None,
) -> ApplyResult:
    """Make the stores of a sites file match an export's folder. Without `yes`, only say what that takes.

    The keywords are the flags of `popray apply`. A step that fails raises nothing: see the result's `failed`.
    """
    began, report = time.monotonic(), callback or (lambda _: None)
    options = apply_options(yes, parallel, rate_mbps, reload, adopt, patterns_of(exclude))
    period = None if period is None else checked_number("period", period, whole=True)
    fleet, wanted = read_fleet(Path(sites)), read_actions(Path(actions), period)
    with alone_in(fleet.file):  # two runs would count on the same room, and overwrite each other's records
        report(ApplyProgress("listing", time.monotonic() - began))
        return Applier(survey(fleet), wanted, options, report).run()


def apply_options(
    yes: bool,
    parallel: int | None,
    rate_mbps: float | None,
    reload: str | None,
    adopt: bool,
    excluded: Sequence[str],
) -> ApplyOptions:
    parallel = _PARALLEL if parallel is None else checked_number("parallel", parallel, 1, 1000, whole=True)
    rate_mbps = None if rate_mbps is None else checked_number("rate_mbps", rate_mbps, 1e-3)
    return ApplyOptions(yes is True, parallel, rate_mbps, reload_command(reload), adopt, excluded)
