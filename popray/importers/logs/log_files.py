"""Which files to read, which format each has, and the site that its name stands for."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from popray.errors import InputError

_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d(?:[-_./]?\d\d){1,2}(?:[-_./T]?\d\d(?:[-_.:]?\d\d){0,2}Z?)?|\d{6,}")
_ENDING = re.compile(
    r"(?i)(?:[._-](?:log|txt|json|jsonl|ndjson|csv|tsv|parquet)(?:[._-]\d+)*)?(?:\.(?:gz|zstd?))?$"
)
_DAYS = "monday tuesday wednesday thursday friday saturday sunday mon tue wed thu fri sat sun today yesterday"
_NO_SITE = re.compile(
    r"(?i)(?:access|accesslog|logs?|nginx|apache|httpd?|https|ssl|common|combined|trace|requests|cloudfront"
    r"|cloudflare|fastly|part|day|week|year|month|date|hour|sample|next|" + _DAYS.replace(" ", "|") + r")\d*"
)


@dataclass(frozen=True)
class LogFile:
    path: Path
    named: bool  # by the user, and not found in a folder
    site: str  # what its name says, if anything


def list_files(paths: Sequence[Path]) -> list[LogFile]:
    found: dict[str, tuple[Path, bool]] = {}
    for path in paths:
        if not (os.path.isdir(path) or os.path.isfile(path)):
            problem = "is not a regular file" if os.path.exists(path) else "does not exist"
            raise InputError(f"{path} {problem}. Name log files, or folders of them.")
        for file in _walk(path) if path.is_dir() else [path]:
            found.setdefault(os.path.realpath(file), (file, file == path))
    if not found:
        raise InputError(
            f"found no files in {', '.join(map(str, paths)) or 'an empty list'}. Name some logs."
        )
    wholes = [Path(os.path.abspath(file)) for file, _ in found.values()]
    shared = len(Path(os.path.commonpath([whole.parent for whole in wholes])).parts)
    return [
        LogFile(file, named, site_in_name("/".join(whole.parts[shared:])))
        for (file, named), whole in zip(found.values(), wholes, strict=True)
    ]


def site_in_name(name: str) -> str:
    """What is left of `fra/access-2026-03-02.log.1.gz` without all that changes from day to day."""
    words = re.findall(r"[^\W_]+", _DATE.sub(" ", _ENDING.sub("", name, count=1)))
    words = [word for word in words if not _NO_SITE.fullmatch(word)]
    while words and words[0].isdigit():
        del words[0]
    return "-".join(words)


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}. Check who may read it.")

    for root, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        files = (Path(root, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(os.path.isfile, files)
