"""What a plan asks of each site, in terms of its store's paths."""

from dataclasses import dataclass, field

from popray.applying.actions import Actions
from popray.applying.steps import Step
from popray.applying.stores import path_of
from popray.applying.survey import SiteState, Survey
from popray.errors import InputError
from popray.importers.logs.sites import ORIGIN
from popray.io.text.name_lookup import composed
from popray.io.text.names import quoted, suggestion


@dataclass
class Target:
    held: dict[str, SiteState | None] = field(default_factory=dict)  # with its source; None is the origin
    kept: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)


def targets_of(actions: Actions, survey: Survey) -> tuple[dict[SiteState, Target], list[Step]]:
    """Also returns a failed step for each change that cannot be made."""
    by_name = {site.server.name.lower(): site for site in survey.sites}
    targets, refused, asked = {site: Target() for site in survey.sites}, [], dict[tuple[str, str], str]()
    for action, server, content, source in actions.changes:
        site, path = by_name.get(name := composed(server).lower()), path_of(content)
        if name == ORIGIN and (action == "hold" or (action == "push" and not source)):
            continue
        if site is None and name != ORIGIN:
            raise InputError(
                f"the plan names the server {quoted(server)}, which has no store in {survey.fleet.file}"
                f"{suggestion(server, [one.server.name for one in survey.sites])}. Give it one."
            )
        if site is None:
            problem = "popray never changes the origin"
        elif path is None:
            problem = "the name leads to no file inside the store"
        elif (name, path) in asked:
            if (asked[name, path] == "drop") != (action == "drop"):
                raise InputError(
                    f"the plan both holds and drops {quoted(content)} at {quoted(server)}. Remove one row."
                )
            continue
        elif action != "drop" and path not in survey.originals:
            problem = "the origin has no such file"
        else:
            asked[name, path] = action
            if action == "drop":
                targets[site].dropped.append(path)
            elif action == "keep" and site.server.store.has_folders and path not in site.files:
                targets[site].kept.append(path)
            else:  # a bucket fetches nothing by itself
                targets[site].held[path] = by_name.get(composed(source).lower())
            continue
        kind = "delete" if action == "drop" else "copy"
        refused.append(Step(kind, server, content, outcome="failed", reason=problem))
    return targets, refused
