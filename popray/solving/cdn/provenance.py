"""Finding the instance that a saved plan was made for."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.instance import Instance
from popray.errors import InputError
from popray.io.folders.uris import Location, Uri, parse_location
from popray.io.instance.files import read_instance
from popray.io.instance.settings_file import SETTINGS_FILE
from popray.io.text.names import quoted
from popray.solving.folder import RUN

_LEVELS = 4  # folders above a run's own to look in; an experiment keeps its instances this far up


def find_instance(place: Location | None, summary: Mapping[str, Any], remedy: str) -> Instance:
    """`place` is the plan's folder, if it has one, and `remedy` says how to name the instance."""
    named, plan = summary.get("instance"), place or "The plan"
    if not isinstance(named, str) or not named:
        raise InputError(f"{plan} has no {RUN.marker} that names an instance. {remedy}")
    # A URI is saved without its query, so it may now mean another object store.
    if isinstance(uri := parse_location(named), Uri):
        raise InputError(f"{plan} was made for {uri}, and a URI in a file is not followed. {remedy}")
    found = {
        os.path.realpath(folder): folder
        for folder in _candidates(place, summary)
        if os.path.isfile(folder / SETTINGS_FILE)
    }
    for folder in found.values():
        if is_made_for(summary, instance := read_instance(folder)):
            return instance
    if found:
        raise InputError(f"{next(iter(found.values()))} has changed since {plan} was made for it. {remedy}")
    raise InputError(f"{plan} was made for the instance {quoted(named)}, which is not there now. {remedy}")


def is_made_for(summary: Mapping[str, Any], instance: Instance) -> bool:
    """True also for a summary with no fingerprint, for which only `has_cost` can tell."""
    return summary.get("fingerprint") is None or summary["fingerprint"] == fingerprint(instance)


def has_cost(summary: Mapping[str, Any], cost: float) -> bool:
    recorded = summary.get("cost")
    return not isinstance(recorded, float) or math.isclose(cost, recorded, rel_tol=1e-6)


def require_cost(summary: Mapping[str, Any], instance: Instance, cost: float, remedy: str) -> None:
    if not has_cost(summary, cost):
        raise InputError(
            f"On {instance.source}, which its summary.json names, the plan costs {cost:,.10g} and not the "
            f"{summary['cost']:,.10g} recorded there, so one of the two has changed. {remedy}"
        )


def _candidates(place: Location | None, summary: Mapping[str, Any]) -> Iterator[Path]:
    named, here = Path(summary["instance"]), Path(os.path.abspath(place)) if isinstance(place, Path) else None
    # A summary records paths as they were typed. Its own `folder` reveals the directory they start from.
    typed = Path(str(summary.get("folder", ""))).parts
    if here and 0 < len(typed) < len(here.parts) and here.parts[-len(typed) :] == typed:
        yield Path(*here.parts[: -len(typed)]) / named
    yield named
    if isinstance(summary.get("instance_path"), str):
        yield Path(summary["instance_path"])
    if here and summary.get("fingerprint"):  # the two may have moved together
        yield from (above.joinpath(*named.parts[-n:]) for above in here.parents[:_LEVELS] for n in (1, 2))
