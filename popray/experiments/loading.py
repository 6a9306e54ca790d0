"""An experiment's instances and start plans, each read and checked once, before any run."""

import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Plan
from popray.errors import InputError
from popray.experiments.design import Design
from popray.experiments.ledger import UNREAD
from popray.experiments.subjects import describe, require_fit
from popray.generator import generate
from popray.io.folders.uris import Place, Uri
from popray.io.instance.files import read_instance
from popray.io.text.names import quoted, suggestion
from popray.popmusic.problem import require_problem
from popray.solver.validation import checked_start


@dataclass(frozen=True)
class Loaded:
    instances: dict[str, Any]  # each an Instance or a Problem
    plans: dict[tuple[str, str], Plan]  # by instance and setting: the user's start
    manifest: dict[str, Any]  # all that the tables need, and that tells whether a saved run is still wanted


def load(design: Design, *, uris: bool = True) -> Loaded:
    """Without `uris`, all that depends on one is UNREAD in the manifest, which then serves only a ledger."""

    def at_hand(given: object) -> bool:
        return uris or not isinstance(given, Uri)

    instances = {name: _instance(name, given) for name, given in design.instances.items() if at_hand(given)}
    instances |= {name: replace(instances[name], source=source) for name, source in design.sources.items()}
    plans: dict[tuple[str, str], Plan] = {}
    settings = {}
    for name, setting in design.settings.items():
        starts: dict[str, str | None] = {}
        for instance in setting.instances or design.instances:
            if instance in instances:
                require_fit(instances[instance], setting)
            if not isinstance(setting.start, Place):
                starts[instance] = setting.start
            elif instance in instances and at_hand(setting.start):
                numbered = checked_start(instances[instance], setting.start).plan
                plans[instance, name] = numbered.named(instances[instance])
                columns = (np.ascontiguousarray(column) for table in numbered for column in table)
                starts[instance] = hashlib.sha256(b"".join(column.data for column in columns)).hexdigest()
            else:
                starts[instance] = UNREAD
        settings[name] = {
            "values": setting.changes(),
            "seeds": list(setting.seeds or design.seeds),
            "starts": starts,
        }
    described: dict[str, Any] = {name: {"fingerprint": UNREAD} for name in design.instances}
    described |= {name: describe(subject) for name, subject in instances.items()}
    return Loaded(instances, plans, {"instances": described, "settings": settings, "marks": design.marks})


def _instance(name: str, given: Any) -> Any:
    if isinstance(given, Instance):
        return given
    if hasattr(given, "extract") and hasattr(given, "merge"):
        require_problem(given)
        return given
    if isinstance(given, Place):
        return read_instance(given)
    try:
        return _generated(given)
    except InputError as error:
        raise InputError(f"instance {quoted(name)}: {error}") from None


def _generated(recipe: Any) -> Instance:
    known = inspect.signature(generate).parameters
    if not isinstance(recipe, Mapping):
        raise InputError("give a folder, an Instance, a Problem, or the arguments of `generate`.")
    for key, value in recipe.items():
        if key not in known:
            raise InputError(
                f"{quoted(key)} means nothing here{suggestion(str(key), known)}. Use {', '.join(known)}."
            )
        if isinstance(value, list | dict):
            raise InputError(f"{key} is {quoted(value)}. Give one value, and another instance for the next.")
    if "servers" not in recipe:
        raise InputError("servers is missing. Say how many to generate.")
    return generate(**recipe)
