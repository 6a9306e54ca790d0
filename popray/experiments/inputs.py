"""An experiment's instances and start plans, each read and validated once, before any run."""

import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Plan
from popray.errors import InputError
from popray.experiments.definitions import definition_of
from popray.experiments.design import Design, ExperimentSetting
from popray.experiments.run_index import UNREAD
from popray.generator import generate
from popray.io.folders.uris import Location, Uri
from popray.io.instance.files import read_instance
from popray.io.text.names import quoted, suggestion
from popray.popmusic.parts import Parts
from popray.popmusic.problem import Problem, digest_of, require_problem
from popray.solving.any_problem import best_known_of, require_general
from popray.solving.cdn.validation import checked_start
from popray.solving.recipe import Recipe, fingerprint_of


@dataclass(frozen=True)
class ExperimentInputs:
    instances: dict[str, Any]  # each an Instance, a Problem or a Recipe
    built: dict[tuple[str, str], Problem]  # from the recipes, by instance and setting
    plans: dict[tuple[str, str], Plan]  # the user's start plans, by instance and setting
    manifest: dict[str, Any]  # what the tables need, and what shows whether a saved run is outdated


def load_inputs(design: Design, *, read_uris: bool = True) -> ExperimentInputs:
    """With `read_uris=False`, inputs at a URI are not read, and their fingerprints are UNREAD.

    Such a manifest is good only for building a `RunIndex`.
    """

    def is_readable(given: object) -> bool:
        return read_uris or not isinstance(given, Uri)

    instances = {
        name: _load_instance(name, given) for name, given in design.instances.items() if is_readable(given)
    }
    for name, source in design.sources.items():
        if isinstance(instances[name], Instance):
            instances[name] = replace(instances[name], source=source)
    plans: dict[tuple[str, str], Plan] = {}
    settings = {}
    for name, setting in design.settings.items():
        starts: dict[str, str | None] = {}
        for instance in setting.instances or design.instances:
            if instance in instances:
                _require_compatible(instances[instance], setting)
            if not isinstance(setting.start, Location):
                starts[instance] = setting.start
            elif instance in instances and is_readable(setting.start):
                numbered = checked_start(instances[instance], setting.start).plan
                plans[instance, name] = numbered.named(instances[instance])
                columns = (np.ascontiguousarray(column) for table in numbered for column in table)
                starts[instance] = hashlib.sha256(b"".join(column.data for column in columns)).hexdigest()
            else:
                starts[instance] = UNREAD
        settings[name] = {
            "values": setting.non_default_values(),
            "seeds": list(setting.seeds or design.seeds),
            "starts": starts,
            "definition": _definition(setting),
        }
    built = _build_recipes(design)
    described = {name: {"fingerprint": UNREAD} for name in design.instances} | _describe(instances, built)
    for name, source in design.sources.items():
        described[name]["source"] = source
    return ExperimentInputs(
        instances, built, plans, {"instances": described, "settings": settings, "marks": design.marks}
    )


def _require_compatible(problem: Instance | Problem | Recipe, setting: ExperimentSetting) -> None:
    if setting.parameters and not isinstance(problem, Recipe):
        raise InputError(
            "parameters (--param) are for a class that problem (--problem) names. Leave them out."
        )
    if not isinstance(problem, Instance):
        require_general(setting.values)
        if setting.start is not None:
            raise InputError("start is for CDN instances only: a Problem holds its own. Leave it out.")


def _describe(instances: Mapping[str, Any], built: dict[tuple[str, str], Problem]) -> dict[str, Any]:
    """Each instance's entry in the manifest."""
    first_built = {instance: problem for (instance, _), problem in reversed(built.items())}
    by_class = {recipe.name: recipe for recipe in instances.values() if isinstance(recipe, Recipe)}
    code = {name: recipe.code_fingerprint() for name, recipe in by_class.items()}

    def entry(name: str, given: Instance | Problem | Recipe) -> dict[str, Any]:
        if isinstance(given, Instance):
            return {
                "source": given.source,
                "fingerprint": fingerprint(given),
                "servers": len(given.servers),
                "parts": int(np.count_nonzero(given.servers.disk_mb)),
            }
        if isinstance(given, Recipe):
            problem = first_built.get(name)  # None if no setting uses it
            return {
                "source": str(given.file),
                "fingerprint": given.fingerprint(),
                "definition": code[given.name],
                "parts": 0 if problem is None else len(Parts(problem)),
                "best_known": given.best_known or (None if problem is None else best_known_of(problem)),
            }
        return {
            "source": None,
            "fingerprint": digest_of(given),
            "definition": definition_of(given),
            "parts": len(Parts(given)),
            "best_known": best_known_of(given),
        }

    return {name: entry(name, given) for name, given in instances.items()}


def _definition(setting: ExperimentSetting) -> str | None:
    """A hash of what a setting's values only name: its optimiser's code, and the files in its parameters."""
    if setting.values.optimiser is None and not setting.parameters:
        return None
    return definition_of(setting.values.optimiser) + fingerprint_of(setting.parameters)


def _build_recipes(design: Design) -> dict[tuple[str, str], Problem]:
    """Settings with the same parameters share a problem, and so its first solution."""
    built, shared = {}, dict[tuple[str, str], Problem]()
    for name, setting in design.settings.items():
        for instance in setting.instances or design.instances:
            if isinstance(recipe := design.instances[instance], Recipe):
                if (key := (instance, repr(setting.parameters))) not in shared:
                    shared[key] = recipe.build(setting.parameters)
                built[instance, name] = shared[key]
    return built


def _load_instance(name: str, given: Any) -> Any:
    if isinstance(given, Instance | Recipe):
        return given
    if hasattr(given, "extract") and hasattr(given, "merge"):
        require_problem(given)
        return given
    if isinstance(given, Location):
        return read_instance(given)
    try:
        return _generate_instance(given)
    except InputError as error:
        raise InputError(f"instance {quoted(name)}: {error}") from None


def _generate_instance(recipe: Any) -> Instance:
    known = inspect.signature(generate).parameters
    if not isinstance(recipe, Mapping):
        raise InputError("give a folder, an Instance, a Problem, or the arguments of `generate`.")
    for key, value in recipe.items():
        if key not in known:
            raise InputError(
                f"{quoted(key)} is not an argument of `generate`{suggestion(str(key), known)}. "
                f"Use {', '.join(known)}."
            )
        if isinstance(value, list | dict):
            raise InputError(f"{key} is {quoted(value)}. Give one value, and another instance for the next.")
    if "servers" not in recipe:
        raise InputError("servers is missing. Say how many to generate.")
    return generate(**recipe)
