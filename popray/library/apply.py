"""`popray.inventory` and `popray.apply`"""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from numbers import Real
from pathlib import Path

import pyarrow as pa

from popray.applying.actions import read_actions
from popray.applying.applier import Applier, ApplyOptions, ApplyProgress
from popray.applying.fleet import read_fleet
from popray.applying.routes import reload_command
from popray.applying.steps import ApplyResult
from popray.applying.survey import survey
from popray.common.locks import folder_lock
from popray.errors import InputError, PoprayError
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
    if period is not None and (not isinstance(period, int) or period < 0):
        raise InputError(f"period (--period) is {period!r}. Make it a whole number, 0 or more.")
    fleet, wanted = read_fleet(Path(sites)), read_actions(Path(actions), period)
    with alone_at(fleet.file):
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
    if parallel is not None and not (isinstance(parallel, int) and 1 <= parallel <= 1000):
        raise InputError(f"parallel (--parallel) is {parallel!r}. Make it a whole number from 1 to 1,000.")
    if rate_mbps is not None and not (isinstance(rate_mbps, Real) and 1e-3 <= rate_mbps < math.inf):
        raise InputError(f"rate_mbps (--rate-mbps) is {rate_mbps!r}. Make it 0.001 or more, or leave it out.")
    return ApplyOptions(
        yes is True, parallel or _PARALLEL, rate_mbps, reload_command(reload), adopt, excluded
    )


@contextmanager
def alone_at(path: Path) -> Iterator[None]:
    """Two runs at once would each count on the same room, and overwrite each other's records."""
    with ExitStack() as stack:
        try:
            stack.enter_context(folder_lock(path, wait=False))
        except BlockingIOError:
            raise PoprayError(f"another popray is still at work with {path}. Let it finish.") from None
        yield
