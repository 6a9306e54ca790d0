"""Telling apart places that share a name."""

from collections import defaultdict
from collections.abc import Sequence

REGION_WORDS = ("country", "state", "province", "county")


def qualified_names(names: Sequence[str], qualifiers: Sequence[Sequence[str]]) -> list[str]:
    """Add to a name the qualifiers in which its rows differ, as in `London, Canada`."""
    names = list(names)
    for qualifier in qualifiers:
        seen = defaultdict(set)
        for name, word in zip(names, qualifier, strict=True):
            seen[name].add(word)
        names = [
            f"{name}, {word}" if name and word and len(seen[name] - {""}) > 1 else name
            for name, word in zip(names, qualifier, strict=True)
        ]
    return names
