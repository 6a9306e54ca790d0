"""The contents that must not be pinned."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from urllib.parse import unquote

import numpy as np

from popray.common.arrays import Flags

# Listings of folders, and the indexes of mirrors and streams, which change under one name.
USUALLY_EXCLUDED = (
    *("*/", "*.m3u8", "*.mpd"),
    *("*/repomd.xml*", "*/APKINDEX.tar.gz", "*/maven-metadata.xml*", "*/repodata.json*"),
    *("*/InRelease", "*/Release", "*/Release.gpg", "*/dists/*/Packages*", "*/dists/*/Sources*"),
)


def patterns_of(exclude: str | Sequence[str] | None) -> list[str]:
    """A user's patterns replace the usual ones."""
    return list(USUALLY_EXCLUDED if exclude is None else [exclude] if isinstance(exclude, str) else exclude)


def matching(names: Iterable[str], patterns: Sequence[str]) -> Flags:
    """A pattern is as in a shell, for the whole name without its escapes. Its `*` also matches slashes."""
    matches = re.compile("|".join(map(fnmatch.translate, patterns)) or "(?!)").match
    return np.array([matches(unquote(name)) is not None for name in names], np.bool_)
