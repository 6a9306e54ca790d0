"""An earlier import, whose servers, periods and prices another day's log takes over."""

import re
from dataclasses import dataclass
from datetime import datetime

from popray.cdn.model.instance import Instance
from popray.errors import InputError
from popray.importers.imported import Imported
from popray.importers.logs.sites import FACTS, ORIGIN, Site
from popray.io.folders.remote import readable
from popray.io.folders.uris import PathLike, locate
from popray.io.instance.files import read_instance
from popray.io.instance.settings_file import SETTINGS_FILE

HEADING = "Period 0 begins at {}"
_START = re.compile(HEADING.format(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ)"))


@dataclass(frozen=True)
class Earlier:
    instance: Instance
    sites: dict[str, Site]  # with the origin
    start: int | None


def read_earlier(like: Imported | PathLike) -> Earlier:
    if isinstance(like, Imported):
        instance, text = like.instance, like.heading
    else:
        instance = read_instance(like)
        with readable(locate(like), [SETTINGS_FILE]) as folder:
            text = (folder / SETTINGS_FILE).read_bytes().decode(errors="replace").replace("\0", "")
    servers = instance.servers
    sites = {
        name: Site(name, *(float(getattr(servers, fact)[row]) for fact in FACTS))
        for row, name in enumerate(servers.name.to_pylist())
    }
    if ORIGIN not in sites:
        raise InputError(
            f'{instance.source or "The instance for --like"} has no server "{ORIGIN}". '
            "Give --like the folder that an earlier `popray import logs` wrote."
        )
    found = _START.search(text)
    try:
        start = int(datetime.fromisoformat(found[1]).timestamp()) if found else None
    except ValueError:
        raise InputError(f"{instance.source}: the start of period 0 in {SETTINGS_FILE} is no date.") from None
    return Earlier(instance, sites, start)
