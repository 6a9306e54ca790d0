"""What pip installs on a cluster for a job."""

import re
from collections.abc import Collection
from importlib import metadata
from pathlib import Path

from popray.errors import InputError
from popray.submitting import entry

# `cvrp` can be sent from a machine without them.
_EXTRAS = {"pyvrp": "pyvrp>=0.14,<0.15", "vrplib": "vrplib>=2"}


def requirements_for(libraries: Collection[str], file: Path | None) -> list[str]:
    """popray's, and those in `file`; or without one, the imported libraries in this machine's versions."""
    return [*entry.requirements(), *(_installed(libraries) if file is None else _listed_in(file))]


def _installed(libraries: Collection[str]) -> list[str]:
    providers = metadata.packages_distributions()
    names = {name for library in libraries for name in providers.get(library, ())}
    names -= {"popray", "ray", "pandas", *entry.MIN_VERSIONS}
    pinned = [f"{name}=={metadata.version(name).partition('+')[0]}" for name in sorted(names)]
    return pinned + [_EXTRAS[name] for name in _EXTRAS if name in libraries and name not in providers]


def _listed_in(file: Path) -> list[str]:
    try:
        lines = file.read_text(encoding="utf-8-sig").replace("\\\n", " ").splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError(f"{file} cannot be read: {error}. Give pip's requirements, in UTF-8.") from None
    lines = [re.sub(r"(^|\s)#.*", "", line).strip() for line in lines]
    for line in filter(re.compile(r"-[rce]|--(requirement|constraint|editable)|[./]").match, lines):
        raise InputError(f"{file} has {line!r}, but other files are not sent. List the packages themselves.")
    return list(filter(None, lines))
