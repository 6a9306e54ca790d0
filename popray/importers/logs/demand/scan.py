"""The one pass over the logs. This thread reads and unpacks, while others take blocks apart."""

import os
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from popray.errors import InputError, PoprayWarning
from popray.importers.airports import place_of
from popray.importers.logs.demand.line_filter import NO_NUMBER, NO_TIME, UNREADABLE, sift
from popray.importers.logs.demand.spool import Spool, packed
from popray.importers.logs.fields.ip_addresses import masked
from popray.importers.logs.formats.blocks import Job
from popray.importers.logs.formats.detection import NoLog, jobs_of
from popray.importers.logs.log_files import LogFile
from popray.importers.logs.options import Options
from popray.importers.logs.sites import SiteList
from popray.io.limits import require_at_most
from popray.io.text.names import quoted_list
from popray.io.text.streams import TruncatedFileError

ONLY_SITE = "site"
_MAX_THREADS = 4  # one reader cannot feed more
_MAX_LABELS = 100_000
_WORRYING = 0.05  # the share of a file's lines that are damaged


@dataclass
class Reading:
    """What the pass saw."""

    lines: Counter[str] = field(default_factory=Counter)  # for each file
    damaged: Counter[str] = field(default_factory=Counter)  # for each file
    formats: dict[str, dict[str, str]] = field(default_factory=dict)  # the columns read in each
    ignored_files: dict[str, str] = field(default_factory=dict)  # and why
    cut_files: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    lacked: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)  # sites, as the logs spell them
    given_sites: set[str] = field(default_factory=set)  # those that came from a file's name or the flag
    hours: Counter[int] = field(default_factory=Counter)  # lines of demand in each hour since 1970


class _Block(NamedTuple):
    seen: Reading
    rows: pa.Buffer | None


def read_files(files: list[LogFile], listed: SiteList, options: Options, spool: Spool) -> Reading:
    reading, threads = Reading(), min(_MAX_THREADS, os.cpu_count() or 1)
    pending: deque[Future[_Block]] = deque()

    def collect(leave: int) -> None:
        while len(pending) > leave:
            seen, rows = pending.popleft().result()
            _merge(reading, seen)
            if rows is not None:
                spool.add(rows)

    with ThreadPoolExecutor(threads) as pool:
        for file in files:
            for job in _jobs(file, options, reading):
                pending.append(pool.submit(_work, job, file, listed, options))
                collect(leave=2 * threads)
        collect(leave=0)
    if reading.hours:
        _warn(reading, options)
    return reading


def _jobs(file: LogFile, options: Options, reading: Reading) -> Iterator[Job]:
    began = False
    try:
        for job in jobs_of(file.path, options.columns):
            began = True
            yield job
    except TruncatedFileError:
        if file.named and not began:
            raise
        reading.cut_files.append(str(file.path))
    except NoLog as error:
        if file.named:
            raise
        reading.ignored_files[str(file.path)] = masked(str(error))


def _work(job: Job, file: LogFile, listed: SiteList, options: Options) -> _Block:
    cells, seen = job(), Reading()
    site = "" if "site" in cells.fields else options.site or _site_of(file, cells.format, listed)
    try:
        sifted = sift(cells, site, options)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    seen.skipped, seen.lacked = sifted.skipped, sifted.lacked
    seen.lines[str(file.path)] = cells.lines
    seen.damaged[str(file.path)] = sum(sifted.skipped[why] for why in (UNREADABLE, NO_TIME, NO_NUMBER))
    if cells.fields:
        seen.formats[cells.format] = cells.headers
    if sifted.rows is None:
        return _Block(seen, None)
    seen.labels = set(sifted.rows["site"].dictionary.to_pylist())
    seen.given_sites = {site} - {""}
    hours, lines = np.unique(sifted.rows["time"].to_numpy() // 3600, return_counts=True)
    seen.hours.update(dict(zip(hours.tolist(), lines.tolist(), strict=True)))
    return _Block(seen, packed(sifted.rows))


def _site_of(file: LogFile, format: str, listed: SiteList) -> str:
    # A CDN names its files by chance, and each would become a site.
    by_chance = format.startswith(("Cloud", "Fastly"))
    is_site = not by_chance or listed.row_of(file.site) is not None or place_of(file.site)
    return file.site if file.site and is_site else ONLY_SITE


def _merge(reading: Reading, seen: Reading) -> None:
    for name in ("lines", "damaged", "skipped", "lacked", "labels", "given_sites", "hours"):
        getattr(reading, name).update(getattr(seen, name))
    for format, headers in seen.formats.items():
        reading.formats[format] = reading.formats.get(format, {}) | headers
    require_at_most(
        len(reading.labels),
        _MAX_LABELS,
        "sites",
        next(iter(seen.lines)),
        "Name the column that holds the site with --column site=NAME.",
    )


def _warn(reading: Reading, options: Options) -> None:
    doubts = [
        f"{file} is cut short or damaged, and only what came before that was read. Fetch it again."
        for file in reading.cut_files[:5]
    ]
    doubts += [
        f"{file}: {damaged:,} of {reading.lines[file]:,} lines could not be read. Check that all have one "
        "format, and see --column and --date-format."
        for file, damaged in reading.damaged.items()
        if damaged > _WORRYING * reading.lines[file]
    ][:5]
    if ignored := list(reading.ignored_files):
        doubts.append(
            f"left out {quoted_list(ignored)}, in no known format. Name such a file by itself to see why."
        )
    if options.site and not reading.given_sites:
        doubts.append("--site is ignored, as every log names its sites. To overrule them, add --column site=")
    for doubt in doubts:
        warnings.warn(doubt, PoprayWarning, stacklevel=2)
