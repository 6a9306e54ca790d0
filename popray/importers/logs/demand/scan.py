"""The single pass over the logs. The calling thread reads and decompresses, and a pool parses the blocks."""

import os
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from popray.errors import InputError
from popray.importers.airports import airport_coordinates
from popray.importers.logs.demand.line_filter import BAD_NUMBER, BAD_TIME, UNREADABLE, filter_lines
from popray.importers.logs.demand.spool import RowSpool, serialise_rows
from popray.importers.logs.errors import UnknownFormatError
from popray.importers.logs.fields.aliases import ALIASES
from popray.importers.logs.fields.ip_addresses import mask_addresses
from popray.importers.logs.fields.vendors import Vendor
from popray.importers.logs.formats.blocks import LogSource, ParseTask
from popray.importers.logs.formats.detection import parse_tasks
from popray.importers.logs.log_files import FALLBACK_SITE, LogFile
from popray.importers.logs.options import LogOptions
from popray.importers.logs.sites import SiteTable
from popray.io.limits import require_at_most
from popray.io.tables.headers import normalise_header
from popray.io.tables.parts import partition_of
from popray.io.text.streams import TruncatedFileError

_MAX_THREADS = 4  # one reading thread cannot keep more of them busy
_MAX_LABELS = 100_000


@dataclass
class ScanStats:
    """Statistics of one block, or of all blocks so far."""

    lines: Counter[str] = field(default_factory=Counter)  # for each file
    damaged: Counter[str] = field(default_factory=Counter)  # for each file
    formats: dict[str, dict[str, str]] = field(default_factory=dict)  # format -> field -> column
    ignored_files: dict[str, str] = field(default_factory=dict)  # file -> reason
    truncated_files: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    defaulted: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)  # site labels, as spelt in the logs
    default_sites: set[str] = field(default_factory=set)  # sites from a file's path or --site
    hours: Counter[int] = field(default_factory=Counter)  # Unix hour -> lines of demand
    relative_times: set[float] = field(default_factory=set)  # the least and the greatest of each block


class _BlockResult(NamedTuple):
    stats: ScanStats
    rows: pa.Buffer | None


def scan_logs(files: list[LogFile], site_table: SiteTable, options: LogOptions, spool: RowSpool) -> ScanStats:
    stats, threads = ScanStats(), min(_MAX_THREADS, os.cpu_count() or 1)
    pending: deque[Future[_BlockResult]] = deque()

    def collect(max_pending: int) -> None:
        while len(pending) > max_pending:
            block_stats, rows = pending.popleft().result()
            _merge(stats, block_stats)
            if rows is not None:
                spool.add(rows)

    with ThreadPoolExecutor(threads) as pool:
        for file in files:
            for task in _tasks_of(file, options, stats):
                pending.append(pool.submit(_process_block, task, file, site_table, options))
                collect(max_pending=2 * threads)
        collect(max_pending=0)
    return stats


def _tasks_of(file: LogFile, options: LogOptions, stats: ScanStats) -> Iterator[ParseTask]:
    began = False
    partition = partition_of(file.path.absolute())
    if options.site:  # it comes before the names of files and folders
        partition = {
            name: value for name, value in partition.items() if normalise_header(name) not in ALIASES["site"]
        }
    try:
        for task in parse_tasks(LogSource(file.path, options.columns, partition), options.format_string):
            began = True
            yield task
    except TruncatedFileError:
        if file.is_explicit and not began:
            raise
        stats.truncated_files.append(str(file.path))
    except UnknownFormatError as error:
        if file.is_explicit:
            raise
        stats.ignored_files[str(file.path)] = mask_addresses(str(error))


def _process_block(
    task: ParseTask, file: LogFile, site_table: SiteTable, options: LogOptions
) -> _BlockResult:
    block, block_stats = task(), ScanStats()
    site = (
        ""
        if "site" in block.fields
        else options.site or _site_from_path(file, block.layout.vendor, site_table)
    )
    try:
        filtered = filter_lines(block, site, options)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    block_stats.skipped, block_stats.defaulted = filtered.skipped, filtered.defaulted
    block_stats.relative_times = filtered.relative_times
    block_stats.lines[str(file.path)] = block.lines
    block_stats.damaged[str(file.path)] = sum(
        filtered.skipped[why] for why in (UNREADABLE, BAD_TIME, BAD_NUMBER)
    )
    if block.fields:
        block_stats.formats[block.layout.vendor.name] = block.layout.headers
    if filtered.rows is None:
        return _BlockResult(block_stats, None)
    block_stats.labels = set(filtered.rows["site"].dictionary.to_pylist())
    block_stats.default_sites = {site} - {""}
    hours, lines = np.unique(filtered.rows["time"].to_numpy() // 3600, return_counts=True)
    block_stats.hours.update(dict(zip(hours.tolist(), lines.tolist(), strict=True)))
    return _BlockResult(block_stats, serialise_rows(filtered.rows))


def _site_from_path(file: LogFile, vendor: Vendor, site_table: SiteTable) -> str:
    is_site = (
        not vendor.names_its_files
        or site_table.row_of(file.site) is not None
        or airport_coordinates(file.site)
    )
    return file.site if file.site and is_site else FALLBACK_SITE


def _merge(stats: ScanStats, block_stats: ScanStats) -> None:
    for name in (
        "lines",
        "damaged",
        "skipped",
        "defaulted",
        "labels",
        "default_sites",
        "hours",
        "relative_times",
    ):
        getattr(stats, name).update(getattr(block_stats, name))
    for format, headers in block_stats.formats.items():
        stats.formats[format] = stats.formats.get(format, {}) | headers
    require_at_most(
        len(stats.labels),
        _MAX_LABELS,
        "sites",
        next(iter(block_stats.lines)),
        "Name the column that holds the site with --column site=NAME.",
    )
