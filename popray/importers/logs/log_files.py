"""Listing the log files to read, and inferring a site from a file's path."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

from popray.errors import InputError
from popray.importers.airports import airport_coordinates
from popray.io.tables.parts import data_files
from popray.io.text.name_lookup import composed

_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d(?:[-_./]?\d\d){1,2}(?:[-_./T]?\d\d(?:[-_.:]?\d\d){0,2}Z?)?|\d{6,}")
_EXTENSIONS = re.compile(
    r"(?i)(?:[._-](?:log|txt|json|jsonl|ndjson|csv|tsv|xlsx|(?:snappy\.|gz\.|zstd\.)?parquet)(?:[._-]\d+)*)?(?:\.(?:gz|zstd?|bz2|xz))?$"
)
# Partitions, numbered parts, UUIDs, hashes, and tokens in which letters and digits alternate.
_NOT_A_PLACE = re.compile(
    r"(?i)[^/]*=[^/]*/|(?<![a-z\d])(?:(?:part|data|chunk|shard|batch)(?:[-_.]?\d+)+|c\d{3}"
    r"|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|[\da-f]{8,}|(?=[a-z\d]{7})[a-z]*(?:\d+[a-z]+){2,}\d*)(?![a-z\d])"
)
FALLBACK_SITE = "site"  # used if neither the log, its path nor --site gives a site
_HOMES = ("home", "Users")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_DAYS = "monday tuesday wednesday thursday friday saturday sunday mon tue wed thu fri sat sun today yesterday"
_GENERIC_WORD = re.compile(
    r"(?i)(?:access|accesslog|logs?|nginx|apache|httpd?|https|ssl|common|combined|trace|requests|cloudfront"
    r"|cloudflare|fastly|part|day|week|year|month|date|hour|sample|next|all|merged|copy|"
    + _DAYS.replace(" ", "|")
    + r")\d*"
)


@dataclass(frozen=True)
class LogFile:
    path: Path
    is_explicit: bool  # named by the user, rather than found in a folder
    site: str  # inferred from the path, or ""


def list_files(paths: Sequence[Path], is_listed: Callable[[str], bool]) -> list[LogFile]:
    """`is_listed` tells whether the user has named a site, in --sites or --like."""
    found: dict[str, tuple[Path, Path]] = {}  # the file, and the path that the user gave
    for path in paths:
        if not (os.path.isdir(path) or os.path.isfile(path)):
            problem = "is not a regular file" if os.path.exists(path) else "does not exist"
            raise InputError(f"{path} {problem}. Name log files, or folders of them.")
        for file in data_files(path) if path.is_dir() else [path]:
            found.setdefault(os.path.realpath(file), (file, path))
    if not found:
        raise InputError(f"found no files in {', '.join(map(str, paths)) or 'the list'}. Name some logs.")
    absolute_paths = [Path(os.path.abspath(file)) for file, _ in found.values()]
    common_depth = len(Path(os.path.commonpath([absolute.parent for absolute in absolute_paths])).parts)
    files = []
    for (file, given), absolute in zip(found.values(), absolute_paths, strict=True):
        site = site_in_name(composed("/".join(absolute.parts[common_depth:])), is_listed)
        site = site or _site_of_folder(file.parent if file == given else given, is_listed)
        files.append(LogFile(file, file == given, site))
    return files


def site_in_name(name: str, is_listed: Callable[[str], bool] = lambda _: False) -> str:
    """Strip dates, extensions and generic words: `fra/access-2026-03-02.log.1.gz` gives `fra`.

    A generic word is kept if that gives a listed site: `sat` is San Antonio as well as Saturday.
    """
    words = _words(name)

    def joined(keeping: str = "") -> str:
        kept = (word for word in words if word == keeping or not _GENERIC_WORD.fullmatch(word))
        return "-".join(dropwhile(str.isdigit, kept))

    return next((site for site in map(joined, ["", *words]) if site and is_listed(site)), joined())


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _DATE.sub(" ", _NOT_A_PLACE.sub(" ", _EXTENSIONS.sub("", name, count=1))))


def _site_of_folder(folder: Path, is_listed: Callable[[str], bool]) -> str:
    """A folder that holds all the logs may be called anything, so it counts only if it is a known place."""
    while folder.name and all(word.isdigit() for word in _words(f"{folder.name}/")):  # a date or a partition
        folder = folder.parent
    site = site_in_name(composed(folder.name), is_listed)
    if is_listed(site):
        return site
    # /opt, /home/bob and jan are airport codes only by chance. After --like, the site must keep its name.
    is_chance = folder.parent == Path("/") or folder.parent.name in _HOMES or site.lower() in _MONTHS.split()
    return site if airport_coordinates(site) and not (is_chance or is_listed(FALLBACK_SITE)) else ""
