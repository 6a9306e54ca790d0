"""Listing the log files to read, and inferring a site from a file's path."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from popray.errors import InputError
from popray.io.tables.parts import data_files

_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d(?:[-_./]?\d\d){1,2}(?:[-_./T]?\d\d(?:[-_.:]?\d\d){0,2}Z?)?|\d{6,}")
_EXTENSIONS = re.compile(
    r"(?i)(?:[._-](?:log|txt|json|jsonl|ndjson|csv|tsv|xlsx|(?:snappy\.|gz\.|zstd\.)?parquet)(?:[._-]\d+)*)?(?:\.(?:gz|zstd?))?$"
)
# Partitions, numbered parts, UUIDs, hashes, and tokens in which letters and digits alternate.
_NOT_A_PLACE = re.compile(
    r"(?i)[^/]*=[^/]*/|(?<![a-z\d])(?:(?:part|data|chunk|shard|batch)(?:[-_.]?\d+)+|c\d{3}"
    r"|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|[\da-f]{8,}|(?=[a-z\d]{7})[a-z]*(?:\d+[a-z]+){2,}\d*)(?![a-z\d])"
)
_DAYS = "monday tuesday wednesday thursday friday saturday sunday mon tue wed thu fri sat sun today yesterday"
_GENERIC_WORD = re.compile(
    r"(?i)(?:access|accesslog|logs?|nginx|apache|httpd?|https|ssl|common|combined|trace|requests|cloudfront"
    r"|cloudflare|fastly|part|day|week|year|month|date|hour|sample|next|" + _DAYS.replace(" ", "|") + r")\d*"
)


@dataclass(frozen=True)
class LogFile:
    path: Path
    is_explicit: bool  # named by the user, rather than found in a folder
    site: str  # inferred from the path, or ""


def list_files(paths: Sequence[Path]) -> list[LogFile]:
    found: dict[str, tuple[Path, bool]] = {}
    for path in paths:
        if not (os.path.isdir(path) or os.path.isfile(path)):
            problem = "is not a regular file" if os.path.exists(path) else "does not exist"
            raise InputError(f"{path} {problem}. Name log files, or folders of them.")
        for file in data_files(path) if path.is_dir() else [path]:
            found.setdefault(os.path.realpath(file), (file, file == path))
    if not found:
        raise InputError(
            f"found no files in {', '.join(map(str, paths)) or 'an empty list'}. Name some logs."
        )
    absolute_paths = [Path(os.path.abspath(file)) for file, _ in found.values()]
    common_depth = len(Path(os.path.commonpath([absolute.parent for absolute in absolute_paths])).parts)
    return [
        LogFile(file, is_explicit, site_in_name("/".join(absolute.parts[common_depth:])))
        for (file, is_explicit), absolute in zip(found.values(), absolute_paths, strict=True)
    ]


def site_in_name(name: str) -> str:
    """Strip dates, extensions and generic words: `fra/access-2026-03-02.log.1.gz` gives `fra`."""
    words = re.findall(r"[^\W_]+", _DATE.sub(" ", _NOT_A_PLACE.sub(" ", _EXTENSIONS.sub("", name, count=1))))
    words = [word for word in words if not _GENERIC_WORD.fullmatch(word)]
    while words and words[0].isdigit():
        del words[0]
    return "-".join(words)
