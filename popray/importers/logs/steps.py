"""The steps of an import, from the user's files and flags to an instance."""

import math
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.errors import InputError, PoprayWarning
from popray.importers.imported import Imported
from popray.importers.logs import summary
from popray.importers.logs.demand import tail
from popray.importers.logs.demand.aggregation import aggregate_demand
from popray.importers.logs.demand.catalogue import LogCatalogue, catalogue_of, read_sizes
from popray.importers.logs.demand.horizon import (
    Horizon,
    choose_horizon,
    same_time_of_day,
    span_without_outliers,
)
from popray.importers.logs.demand.repeats import REPEATED, drop_repeats
from popray.importers.logs.demand.roll_ups import divide_sums
from popray.importers.logs.demand.scan import ScanStats, scan_logs
from popray.importers.logs.demand.sizes import SizeClasses
from popray.importers.logs.demand.spool import Spool, temporary_spool, with_columns
from popray.importers.logs.fields.ip_addresses import mask_addresses
from popray.importers.logs.fields.timestamps import iso_utc
from popray.importers.logs.instance.builder import UserInputs, build_instance
from popray.importers.logs.instance.previous_import import HEADING, read_previous_import
from popray.importers.logs.instance.prices import demand_cost
from popray.importers.logs.log_files import LogFile, list_files
from popray.importers.logs.options import LogOptions
from popray.importers.logs.scan_checks import check_scan
from popray.importers.logs.sites import ORIGIN, SiteTable, is_origin, read_sites, sites_by_label
from popray.importers.networks import read_latency, read_topology
from popray.io.limits import MAX_SITES, require_at_most, require_size
from popray.io.text.names import suggestion

File = str | os.PathLike[str]
_OPTIONS = [each.name for each in fields(LogOptions)]
_FILE_OPTIONS = ("sites", "like", "latency", "topology", "unit", "rtt_column", "match", "sizes")


class ScannedLogs(NamedTuple):
    stats: ScanStats
    catalogue: LogCatalogue
    servers: list[str]  # the origin, and then the sites
    inputs: UserInputs
    where: str  # how messages name the logs


def inputs_of(keywords: Mapping[str, Any], refused: Collection[str] = ()) -> UserInputs:
    """Check the keywords of `import_logs`, and read the files that they name."""
    allowed = [name for name in (*_OPTIONS, *_FILE_OPTIONS) if name not in refused]
    for name in sorted(keywords.keys() - allowed):
        raise InputError(f"There is no option named {name!r} here{suggestion(name, allowed)}. Leave it out.")
    options = LogOptions(**{name: keywords[name] for name in _OPTIONS if keywords.get(name) is not None})
    sites, like, latency, topology, unit, rtt_column, match, sizes = map(keywords.get, _FILE_OPTIONS)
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
        None if sizes is None else read_sizes(Path(sizes)),
    )
    previous = inputs.previous
    if previous and (options.period not in (None, previous.instance.period_seconds) or options.origin):
        raise InputError("--like keeps the earlier periods and origin. Leave out --period and --origin.")
    return inputs


@contextmanager
def scanned_logs(
    paths: File | Iterable[File],
    inputs: UserInputs,
    trim: Callable[[Spool, ScanStats], None] | None = None,
    narrow: Callable[[list[LogFile]], list[LogFile]] = list,
) -> Iterator[ScannedLogs]:
    """`narrow` may replace the files with parts of them, and `trim` drop lines before anything is learnt."""
    given_paths = [Path(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    where, options = str(given_paths[0]) if len(given_paths) == 1 else "The set of logs", inputs.options
    with temporary_spool() as spool:
        classes = SizeClasses()
        with _masking_addresses():
            files = narrow(list_files(given_paths, _listed_in(inputs)))
            stats = scan_logs(files, inputs.site_table, options, spool, classes.add)
            if not stats.hours:
                raise summary.no_demand_error(stats, where)
            check_scan(stats, options, where)
        servers = _assign_sites(stats, spool, inputs, where)
        begin, end = np.where(np.isinf(options.window), span_without_outliers(stats.hours), options.window)
        if not all(begin <= 3600 * hour + 3599 and 3600 * hour < end for hour in stats.hours):
            keep_times(spool, stats, begin, end, summary.STRAY_TIME)
        if not options.keep_repeats:
            stats.skipped[REPEATED] = drop_repeats(spool, files, stats, where)
        if "counts" in stats.topics:
            named = (headers.get("bytes") for headers in stats.formats.values() if "count" in headers)
            stats.topics |= {"sums"} if divide_sums(spool, next(named, None), where) else set()
        if trim is not None:
            trim(spool, stats)
        read = [file.path for file in files if stats.lines[str(file.path)]]
        has_queries = "query" in stats.topics
        catalogue = catalogue_of(spool, classes, read, inputs.sizes, has_queries, options.keep_query, where)
        del classes  # they take more memory than all that follows
        pa.default_memory_pool().release_unused()
        if catalogue is None:
            raise summary.no_demand_error(stats, where)
        yield ScannedLogs(stats, catalogue, servers, inputs, where)


def keep_times(spool: Spool, stats: ScanStats, begin: float, end: float, otherwise: str) -> None:
    """Drop the lines that are not in [begin, end), for this reason."""
    dropped = spool.keep(lambda rows: ((time := rows["time"].to_numpy()) >= begin) & (time < end))
    stats.skipped[otherwise] += dropped


def import_logs_from(paths: File | Iterable[File], inputs: UserInputs) -> Imported:
    previous, (start, _) = inputs.previous, inputs.options.window

    def start_at_the_same_time_of_day(spool: Spool, stats: ScanStats) -> None:
        nonlocal start
        if previous and previous.start is not None and math.isinf(start):
            ends = [end.as_py() for rows in filter(len, spool) for end in pc.min_max(rows["time"]).values()]
            earlier = Horizon(previous.start, previous.instance.period_seconds, previous.instance.periods)
            if ends and (found := same_time_of_day(earlier, int(min(ends)), int(max(ends)))) is not None:
                why = "before period 0, which begins at the earlier time of day (--start)"
                keep_times(spool, stats, start := found, math.inf, why)

    with scanned_logs(paths, inputs, start_at_the_same_time_of_day) as scanned:
        return import_scanned(scanned, None if math.isinf(start) else int(start))


def import_scanned(scanned: ScannedLogs, start: int | None = None, until: float = math.inf) -> Imported:
    """Period 0 begins at `start`, or at a round time. Only the requests up to `until` count."""
    stats, catalogue, names, inputs, where = scanned
    options, previous = inputs.options, inputs.previous
    end = int(min(catalogue.last, until) if math.isinf(options.window[1]) else options.window[1] - 1)
    length, periods = (previous.instance.period_seconds, previous.instance.periods) if previous else (None, 1)
    horizon = choose_horizon(int(catalogue.first.min()), end, start, length or options.period, periods)

    seen = np.flatnonzero(catalogue.first <= until)
    rank = np.argsort(np.argsort(list(stats.labels)))  # their numbers depend on the order of the threads
    candidates = tail.Candidates(
        *(catalogue.names.take(seen), catalogue.size_bytes[seen] / 1e6, catalogue.requests[seen]),
        *(rank[catalogue.some_site[seen]], catalogue.is_private[seen], catalogue.is_unsized[seen]),
    )
    cost = demand_cost(candidates.requests, catalogue.bytes[seen] / 1e6, options, previous, inputs.site_table)
    is_top = tail.costliest(cost * ~candidates.is_private, int(options.top))
    contents = tail.grouped(candidates, is_top, int(options.top), previous.instance if previous else None)
    remedy = "Give a longer --period, a smaller --top, or a part of the log with --start and --end."
    require_size(len(names), len(contents.names), horizon.periods, where, remedy)
    row_of = np.zeros(len(catalogue.names), np.int64)
    row_of[seen] = contents.row_of
    demand = aggregate_demand(catalogue, contents, row_of, len(names), horizon, until)

    built = build_instance(demand, names, stats.own_codes, horizon, inputs)
    assumed = summary.assumptions(stats, catalogue, demand, names, options)
    if previous is None and options.period is None:
        assumed["period"] = f"{horizon.period_seconds:,} s, to give at most 36 periods (--period)"
    elif previous is not None and start is None:
        assumed["start"] = "period 0 begins with this log, not at the earlier time of day (--start)"
    read = summary.statistics(stats, catalogue, demand, horizon) | built.read
    skipped, heading = dict((+stats.skipped).most_common()), HEADING.format(iso_utc(horizon.start))
    return Imported(built.instance, read, skipped, assumed | built.assumed, heading)


def _listed_in(inputs: UserInputs) -> Callable[[str], bool]:
    """A test of whether --sites or --like names a site."""
    previous = {name.lower() for name in inputs.previous.sites} if inputs.previous else set()
    return lambda name: (
        name.lower() != ORIGIN and bool(name.lower() in previous or inputs.site_table.row_of(name))
    )


def _assign_sites(stats: ScanStats, spool: Spool, inputs: UserInputs, where: str) -> list[str]:
    """Give the lines a column `site`, and return the servers that it numbers."""
    previous_names, is_listed = list(inputs.previous.sites) if inputs.previous else [], _listed_in(inputs)
    labels = [label for label in stats.label_lines if is_listed(label) or not is_origin(label)]
    site_of = sites_by_label(labels, inputs.site_table, previous_names)
    for label, lines in stats.label_lines.items():
        if not site_of.get(label):
            stats.skipped[summary.SITE_IS_ADDRESS if label in site_of else summary.AT_ORIGIN] += lines
    if not any(site_of.values()):
        raise summary.no_demand_error(stats, where)
    in_use = {*filter(None, site_of.values()), *previous_names}
    names = [ORIGIN, *sorted({*in_use, *inputs.site_table.added_sites(in_use)} - {ORIGIN})]
    require_at_most(len(names), MAX_SITES, "sites", where, "Name the site's column with --column site=NAME.")
    inputs.site_table.require_unambiguous(names)
    stats.own_codes = {site_of.get(code) or "": place for code, place in stats.own_codes.items()}
    number = {name: index for index, name in enumerate(names)}
    sites = np.array([number.get(site_of.get(label) or "", -1) for label in stats.labels], np.int32)
    spool.apply(lambda rows: with_columns(rows, site=sites[rows["label"].to_numpy()]), only_adds=True)
    if not all(map(site_of.get, stats.label_lines)):
        spool.keep(lambda rows: rows["site"].to_numpy() >= 0)
    return names


@contextmanager
def _masking_addresses() -> Iterator[None]:
    """Mask IP addresses in errors and warnings: the table reader quotes bad cells, which may name clients."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PoprayWarning)
        try:
            yield
        except InputError as error:
            raise type(error)(mask_addresses(str(error))) from None
    for category, message in dict.fromkeys((w.category, mask_addresses(str(w.message))) for w in caught):
        warnings.warn(message, category, stacklevel=6)
