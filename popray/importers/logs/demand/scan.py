"""The single pass over the logs. The calling thread reads and decompresses, and a pool parses the blocks."""

import re
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import pyarrow as pa

from popray.common.cores import usable_cores
from popray.errors import InputError
from popray.importers.airports import airport_coordinates, cloud_region
from popray.importers.logs.demand.line_filter import BAD_NUMBER, BAD_TIME, FilteredBlock, filter_lines
from popray.importers.logs.demand.spool import Spool
from popray.importers.logs.errors import SKIP_REMEDY, AmbiguousLogError, UnknownFormatError
from popray.importers.logs.fields.aliases import ALIASES
from popray.importers.logs.fields.ip_addresses import mask_addresses
from popray.importers.logs.fields.vendors import Vendor
from popray.importers.logs.formats.blocks import LogBlock, LogSource, ParseTask
from popray.importers.logs.formats.detection import parse_tasks
from popray.importers.logs.log_files import FALLBACK_SITE, LogFile
from popray.importers.logs.options import LogOptions
from popray.importers.logs.sites import SiteTable, is_origin
from popray.io.limits import require_at_most
from popray.io.tables.headers import normalise_header
from popray.io.tables.parts import partition_of
from popray.io.text.streams import TruncatedFileError, first_lines

_MAX_THREADS = 4  # one reading thread cannot keep more of them busy
_MAX_LABELS = 100_000
_REQUESTS = re.compile(rb'(?<!request: ")\bGET[\s"|,;\\]')  # but not as an error log quotes them


@dataclass
class ScanStats:
    lines: Counter[str] = field(default_factory=Counter)  # for each file
    damaged: Counter[str] = field(default_factory=Counter)  # for each file: unread lines that may be requests
    formats: dict[str, dict[str, str]] = field(default_factory=dict)  # format -> field -> column
    ignored_files: dict[str, str] = field(default_factory=dict)  # file -> reason
    truncated_files: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    topics: set[str] = field(default_factory=set)
    labels: dict[str, int] = field(default_factory=dict)  # each site as the logs spell it -> its number
    label_lines: Counter[str] = field(default_factory=Counter)
    own_codes: dict[str, str] = field(default_factory=dict)  # a vendor's code -> its airport, or ""
    default_sites: set[str] = field(default_factory=set)  # sites from a file's path or --site
    hours: Counter[int] = field(default_factory=Counter)  # Unix hour -> lines of demand
    relative_times: set[float] = field(default_factory=set)  # the least and the greatest of each block
    tables: set[int] = field(default_factory=set)  # the files whose rows say nothing of who asked
    answered: Counter[tuple[str, str]] = field(default_factory=Counter)  # bytes by (label, answering server)
    untold_until: float = -np.inf  # the time of the last line that could be another site's fetch


def scan_logs(
    files: list[LogFile],
    site_table: SiteTable,
    options: LogOptions,
    spool: Spool,
    observe: Callable[[pa.RecordBatch], None],
) -> ScanStats:
    """Each block of demand goes to the `spool`, and in order to `observe`."""
    stats, lock, threads = ScanStats(), threading.Lock(), min(_MAX_THREADS, usable_cores())

    def process(task: ParseTask, block_number: int, file_number: int) -> pa.RecordBatch | None:
        block, file = task(), files[file_number]
        from_path = _site_from_path(file, block.layout.vendor, site_table)
        has_sites = "site" in block.fields and not block.layout.vendor.may_omit_site
        site = options.site or (None if has_sites else from_path)
        try:
            filtered = filter_lines(block, site, options)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        with lock:
            if (rows := _record(stats, block, filtered, str(file.path), site)) is None:
                return None
            stats.tables |= set() if block.fields.keys() & {"line", "id"} else {file_number}
        spool.add(rows, block_number, file_number)
        return rows

    def collect(leaving: int) -> None:
        while len(pending) > leaving:
            if (rows := pending.popleft().result()) is not None:
                observe(rows)

    pending: deque[Future[pa.RecordBatch | None]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        blocks = count()
        for number, file in enumerate(files):
            for task in _tasks_of(file, options, stats):
                pending.append(pool.submit(process, task, next(blocks), number))
                collect(leaving=threads + 1)
        collect(leaving=0)
    pa.default_memory_pool().release_unused()
    return stats


def _tasks_of(file: LogFile, options: LogOptions, stats: ScanStats) -> Iterator[ParseTask]:
    partition = partition_of(file.path.absolute())
    if options.site:  # it comes before the names of files and folders
        partition = {key: partition[key] for key in partition if normalise_header(key) not in ALIASES["site"]}
    try:
        yield from parse_tasks(LogSource(file.path, options.columns, partition), options.format_string)
    except TruncatedFileError as error:
        if not options.skip_unreadable:
            raise InputError(f"{error} {SKIP_REMEDY}") from None
        stats.truncated_files.append(str(file.path))
    except UnknownFormatError as error:
        if file.is_explicit:
            raise
        if not options.skip_unreadable and _may_hold_requests(file):
            raise AmbiguousLogError(f"{error} {SKIP_REMEDY}") from None
        stats.ignored_files[str(file.path)] = mask_addresses(str(error))


def _may_hold_requests(file: LogFile) -> bool:
    with suppress(InputError):
        is_about_logs = file.path.suffix in (".md", ".conf", ".sh")
        return bool(_REQUESTS.search(first_lines(file.path))) and not is_about_logs
    return file.path.suffix == ".zip"


def _site_from_path(file: LogFile, vendor: Vendor, site_table: SiteTable) -> str:
    if site_table.row_of(file.site) is not None or airport_coordinates(file.site) or is_origin(file.site):
        return cloud_region(file.site) or file.site
    return cloud_region(str(file.path)) or (not vendor.names_its_files and file.site) or FALLBACK_SITE


def _record(
    stats: ScanStats, block: LogBlock, filtered: FilteredBlock, file: str, site: str | None
) -> pa.RecordBatch | None:
    """Add a block to the statistics, and return its rows with their labels numbered."""
    vendor, rows = block.layout.vendor, filtered.rows
    stats.skipped.update(filtered.skipped)
    stats.topics |= filtered.topics
    stats.relative_times |= filtered.relative_times
    stats.lines[file] += block.lines
    stats.damaged[file] += block.lost + filtered.skipped[BAD_TIME] + filtered.skipped[BAD_NUMBER]
    if block.fields.keys() - {"line"}:
        stats.formats[vendor.name] = stats.formats.get(vendor.name, {}) | block.layout.headers
    if rows is None:
        return None
    stats.answered.update(filtered.answered)
    if filtered.may_have_peers:
        stats.untold_until = max(stats.untold_until, rows["time"].to_numpy().max())
    coded = rows["label"]
    labels, indices = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    used = +Counter(dict(zip(labels, np.bincount(indices).tolist(), strict=False)))
    stats.label_lines.update(used)
    stats.default_sites |= used.keys() & {site}
    if vendor.site_codes and "site" in block.fields:
        stats.own_codes |= {label: vendor.airport_of(label) for label in used}
    numbers = np.array([stats.labels.setdefault(label, len(stats.labels)) for label in labels], np.int32)
    remedy = "Name the column that holds the site with --column site=NAME."
    require_at_most(len(stats.labels), _MAX_LABELS, "sites", file, remedy)
    hours = pa.array((rows["time"].to_numpy() / 3600).astype(np.int64)).value_counts()
    stats.hours.update(dict(zip(*(column.to_pylist() for column in hours.flatten()), strict=True)))
    return rows.set_column(0, "label", pa.array(numbers[indices]))
