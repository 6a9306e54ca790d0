"""Finding the instance that a saved plan was made for."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from popray.cdn.instance import Instance
from popray.cdn.saving import fingerprint
from popray.errors import InputError
from popray.formats.instances import read_instance
from popray.formats.names import quoted
from popray.formats.remote import readable
from popray.formats.runs import RUN
from popray.formats.settings import SETTINGS_FILE
from popray.formats.tables import existing_folder
from popray.formats.uris import Place, Uri, locate

_LEVELS = 4  # above a run's folder; an experiment keeps its instances so far up


def read_summary(place: Place, remedy: str = "Restore it, or remove it.") -> dict[str, Any]:
    """Empty for a plan that has none."""
    with readable(place, {RUN.marker}) as folder:
        path = existing_folder(folder, "plan") / RUN.marker
        try:
            summary = json.loads(path.read_bytes())
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"{path} cannot be read: {error}. {remedy}") from error
    return summary if isinstance(summary, dict) else {}


def find_instance(place: Place | None, summary: Mapping[str, Any], remedy: str) -> Instance:
    """`place` is the plan's folder, if it has one, and `remedy` says how to name the instance."""
    named, plan = summary.get("instance"), place or "The plan"
    if not isinstance(named, str) or not named:
        raise InputError(f"{plan} has no {RUN.marker} that names an instance. {remedy}")
    if isinstance(uri := locate(named), Uri):  # saved without its query, so it may now mean another store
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
    """Older summaries have no fingerprint. For them, only `has_cost` can tell."""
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


def _candidates(place: Place | None, summary: Mapping[str, Any]) -> Iterator[Path]:
    named, here = Path(summary["instance"]), Path(os.path.abspath(place)) if isinstance(place, Path) else None
    # A summary's paths are as they were typed, so the plan's own shows what they are relative to.
    typed = Path(str(summary.get("folder", ""))).parts
    if here and 0 < len(typed) < len(here.parts) and here.parts[-len(typed) :] == typed:
        yield Path(*here.parts[: -len(typed)]) / named
    yield named
    if isinstance(summary.get("instance_path"), str):
        yield Path(summary["instance_path"])
    if here and summary.get("fingerprint"):  # the two may have moved together
        yield from (above.joinpath(*named.parts[-n:]) for above in here.parents[:_LEVELS] for n in (1, 2))
