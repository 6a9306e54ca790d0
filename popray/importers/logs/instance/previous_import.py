"""The import given by `--like`, whose servers, periods and prices are reused for another day's logs."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from popray.cdn.model.instance import Instance
from popray.errors import InputError
from popray.importers.imported import Imported
from popray.importers.logs.sites import ORIGIN, SITE_ATTRIBUTES, LogSite
from popray.io.folders.remote import local_copy
from popray.io.folders.uris import PathLike, parse_location
from popray.io.instance.files import read_instance
from popray.io.instance.settings_file import SETTINGS_FILE

HEADING = "Period 0 begins at {}"  # a comment in instance.toml, the only record of the start time
_START = re.compile(HEADING.format(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ)"))


@dataclass(frozen=True)
class PreviousImport:
    instance: Instance
    sites: dict[str, LogSite]  # including the origin
    start: int | None  # Unix time

    @property
    def is_money(self) -> bool:
        """Whether it prices delay by the request, as --ms-price does, and not by the MB."""
        instance, requests = self.instance, self.instance.requests
        is_group = np.isin(requests.content, instance.groups.content)
        if not ((requests.min_rate_mbps == 1) | is_group).all():
            return False
        # Pricing by the MB gives those rates too, if every content is of this size.
        size_mb = instance.period_seconds / 8
        return instance.costs.delay != size_mb or bool((instance.contents.size_mb != size_mb).any())


def read_previous_import(like: Imported | PathLike) -> PreviousImport:
    if isinstance(like, Imported):
        instance, text = like.instance, like.heading
    else:
        instance = read_instance(like)
        with local_copy(parse_location(like), [SETTINGS_FILE]) as folder:
            text = (folder / SETTINGS_FILE).read_bytes().decode(errors="replace").replace("\0", "")
    servers = instance.servers
    sites = {
        name: LogSite(name, *(float(getattr(servers, attribute)[row]) for attribute in SITE_ATTRIBUTES))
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
        raise InputError(
            f"{instance.source}: the start of period 0 in {SETTINGS_FILE} is not a date. Correct that line."
        ) from None
    return PreviousImport(instance, sites, start)
