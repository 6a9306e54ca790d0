"""The options of a replay. This module loads nothing slow, since --help lists the policies."""

from collections.abc import Iterable

from popray.errors import InputError

CACHES = ("lru", "s3fifo", "lru-nearest", "s3fifo-nearest")
POLICIES = (*CACHES, "greedy", "popray")
RULES_BETWEEN_PLANS = ("greedy", "lru")


def policies_of(given: str | Iterable[str] | None) -> list[str]:
    if given is None:
        return list(POLICIES)
    names = [str(name).strip().lower() for name in (given.split(",") if isinstance(given, str) else given)]
    for name in names or [""]:
        if name not in POLICIES:
            raise InputError(f"policy (--policy) names {name!r}. The policies are {', '.join(POLICIES)}.")
    return list(dict.fromkeys(names))
