"""The instance that a saved plan was made for."""

import json
import os
from pathlib import Path
from typing import Any

from popray.cdn.plan import Plan
from popray.errors import InputError
from popray.formats.names import quoted
from popray.formats.remote import readable
from popray.formats.runs import RUN
from popray.formats.settings import SETTINGS_FILE
from popray.formats.tables import PathLike, existing_folder
from popray.formats.uris import Place, Uri, locate

_REMEDY = "Name both: popray export INSTANCE PLAN."


def provenance(plan: Plan | PathLike) -> tuple[Path, float | None]:
    """The instance's folder and the plan's cost on it, as the plan's summary records them."""
    if isinstance(plan, Plan):
        raise InputError("A plan in memory does not name its instance. Give the instance too.")
    place = locate(plan)
    summary = _summary(place)
    named, cost = summary.get("instance"), summary.get("cost")
    if not isinstance(named, str) or not named:
        raise InputError(f"{place} has no {RUN.marker} that names an instance. {_REMEDY}")
    if isinstance(uri := locate(named), Uri):  # saved without its query, so it may now mean another store
        raise InputError(f"{place} was made for {uri}, and a URI in a file is not followed. {_REMEDY}")
    for base in (*_where_it_ran(place, summary.get("folder")), Path()):
        if os.path.isfile(base / named / SETTINGS_FILE):
            return base / named, cost if isinstance(cost, float) else None
    raise InputError(f"{place} was made for the instance {quoted(named)}, which is not there now. {_REMEDY}")


def _summary(place: Place) -> dict[str, Any]:
    with readable(place, {RUN.marker}) as folder:
        path = existing_folder(folder, "plan") / RUN.marker
        try:
            summary = json.loads(path.read_bytes())
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"{path} cannot be read: {error}. {_REMEDY}") from error
    return summary if isinstance(summary, dict) else {}


def _where_it_ran(place: Place, saved_as: object) -> list[Path]:
    """A summary's paths are as they were typed, so the plan's own shows what they are relative to."""
    if isinstance(place, Uri) or not isinstance(saved_as, str):
        return []
    here, typed = Path(os.path.abspath(place)).parts, Path(saved_as).parts
    if not 0 < len(typed) < len(here) or here[-len(typed) :] != typed:
        return []
    base = Path(*here[: -len(typed)])
    return [] if base == Path.cwd() else [base]
