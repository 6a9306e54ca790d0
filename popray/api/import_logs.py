"""`popray.import_logs`"""

import math
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from popray.errors import InputError, PoprayWarning
from popray.importers.imported import Imported
from popray.importers.logs import summary
from popray.importers.logs.demand.aggregation import Lines, fold, survey
from popray.importers.logs.demand.horizon import Horizon, choose_horizon, same_time_of_day, without_strays
from popray.importers.logs.demand.scan import Reading, read_files
from popray.importers.logs.demand.spool import Spool
from popray.importers.logs.fields.ip_addresses import masked
from popray.importers.logs.fields.timestamps import iso
from popray.importers.logs.instance.builder import Setting, build
from popray.importers.logs.instance.previous_import import HEADING, read_earlier
from popray.importers.logs.log_files import list_files
from popray.importers.logs.options import Options
from popray.importers.logs.sites import ORIGIN, SiteList, name_sites, read_sites
from popray.importers.networks import read_latency, read_topology
from popray.importers.networks.site_latency import MAX_SITES
from popray.io.folders.uris import PathLike
from popray.io.limits import require_at_most, require_size

File = str | os.PathLike[str]


def import_logs(
    paths: File | Iterable[File],
    *,
    period: float | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    top: int = Options.top,
    disk: float | None = None,
    bandwidth: float | None = None,
    copy_price: float | None = None,
    origin: str | None = None,
    site: str | None = None,
    sites: File | None = None,
    like: Imported | PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    date_format: str | None = None,
    keep_query: bool = False,
    ignore_host: bool = False,
    latency: File | None = None,
    topology: File | None = None,
    unit: str | None = None,
    rtt_column: str | None = None,
    match: Mapping[str, str] | None = None,
) -> Imported:
    """Make an instance from access logs or traces, or folders of them.

    The keywords are the flags of `popray import logs`. The result also says what was read, skipped and
    assumed. Raises `InputError` for a file in no known format, or if no line is demand.
    """
    options = Options(
        *(period, start, end, top, disk, bandwidth, copy_price, origin, site),
        *(dict(columns or {}), timezone, date_format, keep_query, ignore_host),
    )
    if latency is not None and topology is not None:
        raise InputError("--latency and --topology both give the round trips. Keep one of them.")
    file, read_network = (topology, read_topology) if latency is None else (latency, read_latency)
    if file is None and (unit or rtt_column or match):
        raise InputError("--unit, --rtt-column and --match are about a network. Add --latency or --topology.")
    setting = Setting(
        options,
        SiteList() if sites is None else read_sites(Path(sites)),
        None if like is None else read_earlier(like),
        None if file is None else read_network(Path(file), unit, rtt_column),
        match,
    )
    if (earlier := setting.earlier) and (period not in (None, earlier.instance.period_seconds) or origin):
        raise InputError("--like keeps the earlier periods and origin. Leave out --period and --origin.")
    named = [Path(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    with tempfile.TemporaryFile() as scratch:
        spool = Spool(scratch)
        with _discreetly():
            reading = read_files(list_files(named), setting.listed, options, spool)
        return _import(reading, spool, setting, str(named[0]) if len(named) == 1 else "The set of logs")


def _import(reading: Reading, spool: Spool, setting: Setting, where: str) -> Imported:
    options, skipped = setting.options, reading.skipped
    if not reading.hours:
        raise summary.no_demand(reading, where)
    earlier_names = list(setting.earlier.sites) if setting.earlier else []
    site_of = name_sites(reading.labels, setting.listed, earlier_names)
    # A row that gives a disk or bandwidth is a server, even on a day when nobody asks it for anything.
    idle = [site.name for site in setting.listed.rows.values() if site.is_sized]
    names = [ORIGIN, *sorted({*filter(None, site_of.values()), *earlier_names, *idle} - {ORIGIN})]
    require_at_most(len(names), MAX_SITES, "sites", where, "Name the site's column with --column site=NAME.")
    number = {name: place for place, name in enumerate(names)}

    begin, end = (
        found if math.isinf(given) else given
        for found, given in zip(without_strays(reading.hours), options.window, strict=True)
    )
    lines = Lines(spool, {label: number.get(name or "", -1) for label, name in site_of.items()}, begin, end)
    whole = survey(lines, int(options.top), skipped)
    if whole is None:
        raise summary.no_demand(reading, where)
    horizon, assumed = _horizon(whole.first, whole.last, setting)
    if horizon.start > whole.first:
        lines, before = Lines(spool, lines.site_of, horizon.start, end), whole.lines
        whole = survey(lines, int(options.top), Counter())
        assert whole is not None  # the horizon was chosen to begin before the last line
        skipped["before period 0, which begins at the earlier time of day (--start)"] = before - whole.lines
    remedy = "Give a longer --period, a smaller --top, or a part of the log with --start and --end."
    require_size(
        servers=len(names), contents=len(whole.top), periods=horizon.periods, where=where, remedy=remedy
    )
    demand = fold(lines, whole.top, len(names), horizon)
    skipped[f"for contents outside the {len(whole.top):,} most requested (--top)"] = (
        whole.lines - demand.lines
    )

    built = build(demand, names, horizon, setting)
    merged = sum(name is not None and name.lower() != label.lower() for label, name in site_of.items())
    return Imported(
        built.instance,
        summary.figures(reading, whole, demand, horizon) | built.read,
        dict((+skipped).most_common()),
        summary.assumptions(reading, demand, merged, options) | assumed | built.assumed,
        HEADING.format(iso(horizon.start)),
    )


def _horizon(first: int, last: int, setting: Setting) -> tuple[Horizon, dict[str, str]]:
    options, earlier = setting.options, setting.earlier
    start, end = (None if math.isinf(moment) else int(moment) for moment in options.window)
    through = last if end is None else end - 1
    if earlier is None:
        horizon = choose_horizon(first, through, start, options.period)
        chosen = f"{horizon.period_seconds:,} s, to give at most 36 periods (--period)"
        return horizon, {} if options.period else {"period": chosen}
    length, periods = earlier.instance.period_seconds, earlier.instance.periods
    if start is None and earlier.start is not None:
        start = same_time_of_day(Horizon(earlier.start, length, periods), first, last)
    assumed = {"start": "period 0 begins with this log, not at the earlier time of day (--start)"}
    return choose_horizon(first, through, start, length, periods), assumed if start is None else {}


@contextmanager
def _discreetly() -> Iterator[None]:
    """The reader of tables quotes what it finds fault with, which in a log may be a client's address."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PoprayWarning)
        try:
            yield
        except InputError as error:
            raise InputError(masked(str(error))) from None
    for category, message in dict.fromkeys((each.category, masked(str(each.message))) for each in caught):
        warnings.warn(message, category, stacklevel=4)
