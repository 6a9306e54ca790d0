"""The steps of an import, from the user's files and flags to an instance."""

import math
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from popray.errors import InputError, PoprayWarning
from popray.importers.imported import Imported
from popray.importers.logs import summary
from popray.importers.logs.demand.aggregation import SpooledLines, aggregate_demand, total_demand
from popray.importers.logs.demand.horizon import (
    Horizon,
    choose_horizon,
    same_time_of_day,
    span_without_outliers,
)
from popray.importers.logs.demand.scan import ScanStats, scan_logs
from popray.importers.logs.demand.spool import RowSpool
from popray.importers.logs.fields.ip_addresses import mask_addresses
from popray.importers.logs.fields.timestamps import iso_utc
from popray.importers.logs.instance.builder import UserInputs, build_instance
from popray.importers.logs.instance.previous_import import HEADING, read_previous_import
from popray.importers.logs.log_files import list_files
from popray.importers.logs.options import LogOptions
from popray.importers.logs.scan_warnings import check_scan
from popray.importers.logs.sites import ORIGIN, SiteTable, read_sites, sites_by_label
from popray.importers.networks import read_latency, read_topology
from popray.io.folders.uris import PathLike
from popray.io.limits import MAX_SITES, require_at_most, require_size

File = str | os.PathLike[str]


class ScannedLogs(NamedTuple):
    stats: ScanStats
    lines: SpooledLines
    servers: list[str]  # the origin, and then the sites
    inputs: UserInputs
    where: str  # how messages name the logs


def read_inputs(
    options: LogOptions,
    sites: File | None = None,
    like: Imported | PathLike | None = None,
    latency: File | None = None,
    topology: File | None = None,
    unit: str | None = None,
    rtt_column: str | None = None,
    match: Mapping[str, str] | None = None,
) -> UserInputs:
    if latency is not None and topology is not None:
        raise InputError("--latency and --topology both give the round trips. Keep one of them.")
    file, read_network = (topology, read_topology) if latency is None else (latency, read_latency)
    if file is None and (unit or rtt_column or match):
        raise InputError("--unit, --rtt-column and --match apply to a network. Add --latency or --topology.")
    inputs = UserInputs(
        options,
        SiteTable() if sites is None else read_sites(Path(sites)),
        None if like is None else read_previous_import(like),
        None if file is None else read_network(Path(file), unit, rtt_column),
        match,
    )
    previous = inputs.previous
    if previous and (options.period not in (None, previous.instance.period_seconds) or options.origin):
        raise InputError("--like keeps the earlier periods and origin. Leave out --period and --origin.")
    return inputs


@contextmanager
def scanned_logs(paths: File | Iterable[File], inputs: UserInputs) -> Iterator[ScannedLogs]:
    given_paths = [Path(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    where = str(given_paths[0]) if len(given_paths) == 1 else "The set of logs"
    with tempfile.TemporaryFile() as spool_file:
        spool = RowSpool(spool_file)
        with _masking_addresses():
            files = list_files(given_paths, _listed_in(inputs))
            stats = scan_logs(files, inputs.site_table, inputs.options, spool)
            if stats.hours:
                check_scan(stats, inputs.options, where)
        yield _with_sites(stats, spool, inputs, where)


def _listed_in(inputs: UserInputs) -> Callable[[str], bool]:
    """A test of whether --sites or --like names a site."""
    previous = {name.lower() for name in inputs.previous.sites} if inputs.previous else set()
    return lambda name: (
        name.lower() != ORIGIN and (name.lower() in previous or inputs.site_table.row_of(name) is not None)
    )


def _with_sites(stats: ScanStats, spool: RowSpool, inputs: UserInputs, where: str) -> ScannedLogs:
    if not stats.hours:
        raise summary.no_demand_error(stats, where)
    previous_names = list(inputs.previous.sites) if inputs.previous else []
    site_of = sites_by_label(stats.labels, inputs.site_table, previous_names)
    in_use = {*filter(None, site_of.values()), *previous_names}
    names = [ORIGIN, *sorted({*in_use, *inputs.site_table.added_sites(in_use)} - {ORIGIN})]
    require_at_most(len(names), MAX_SITES, "sites", where, "Name the site's column with --column site=NAME.")
    number = {name: index for index, name in enumerate(names)}

    begin, end = (
        found if math.isinf(given) else given
        for found, given in zip(span_without_outliers(stats.hours), inputs.options.window, strict=True)
    )
    lines = SpooledLines(
        spool, {label: number.get(name or "", -1) for label, name in site_of.items()}, begin, end
    )
    return ScannedLogs(stats, lines, names, inputs, where)


def import_scanned(scanned: ScannedLogs) -> Imported:
    stats, lines, names, inputs, where = scanned
    options, skipped = inputs.options, stats.skipped.copy()
    merged_labels = sum(
        server >= 0 and names[server].lower() != label.lower() for label, server in lines.site_of.items()
    )
    totals = total_demand(lines, int(options.top), skipped)
    if totals is None:
        raise summary.no_demand_error(stats, where)
    horizon, assumed = _horizon_and_assumptions(totals.first, totals.last, inputs)
    if horizon.start > totals.first:
        lines, before = replace(lines, begin=horizon.start), totals.lines
        totals = total_demand(lines, int(options.top), Counter())
        assert totals is not None  # the horizon was chosen to begin before the last line
        skipped["before period 0, which begins at the earlier time of day (--start)"] = before - totals.lines
    remedy = "Give a longer --period, a smaller --top, or a part of the log with --start and --end."
    require_size(
        servers=len(names), contents=len(totals.top), periods=horizon.periods, where=where, remedy=remedy
    )
    demand = aggregate_demand(lines, totals.top, len(names), horizon)
    skipped[f"for contents outside the {len(totals.top):,} most requested (--top)"] = (
        totals.lines - demand.lines
    )

    built = build_instance(demand, names, horizon, inputs)
    return Imported(
        built.instance,
        summary.statistics(stats, totals, demand, horizon) | built.read,
        dict((+skipped).most_common()),
        summary.assumptions(stats, demand, merged_labels, options) | assumed | built.assumed,
        HEADING.format(iso_utc(horizon.start)),
    )


def _horizon_and_assumptions(first: int, last: int, inputs: UserInputs) -> tuple[Horizon, dict[str, str]]:
    options, previous = inputs.options, inputs.previous
    start, end = (None if math.isinf(moment) else int(moment) for moment in options.window)
    through = last if end is None else end - 1
    if previous is None:
        horizon = choose_horizon(first, through, start, options.period)
        chosen = f"{horizon.period_seconds:,} s, to give at most 36 periods (--period)"
        return horizon, {} if options.period else {"period": chosen}
    length, periods = previous.instance.period_seconds, previous.instance.periods
    if start is None and previous.start is not None:
        start = same_time_of_day(Horizon(previous.start, length, periods), first, last)
    assumed = {"start": "period 0 begins with this log, not at the earlier time of day (--start)"}
    return choose_horizon(first, through, start, length, periods), assumed if start is None else {}


@contextmanager
def _masking_addresses() -> Iterator[None]:
    """Mask IP addresses in errors and warnings: the table reader quotes bad cells, which may name clients."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PoprayWarning)
        try:
            yield
        except InputError as error:
            raise InputError(mask_addresses(str(error))) from None
    for category, message in dict.fromkeys(
        (each.category, mask_addresses(str(each.message))) for each in caught
    ):
        warnings.warn(message, category, stacklevel=6)
