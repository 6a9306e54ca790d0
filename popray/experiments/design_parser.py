"""Builds a `Design` from a call's arguments, or from an experiment file that the arguments override."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

from popray.errors import InputError
from popray.experiments.design import (
    HNH,
    PAPER_SEEDS,
    Design,
    ExperimentSetting,
    by_folder_name,
    default_setting_name,
    parse_marks,
    parse_seeds,
)
from popray.io.folders.uris import Location, Uri, parse_location
from popray.io.instance.settings_file import SETTINGS_FILE, require_known_format
from popray.io.text.names import quoted, suggestion
from popray.io.text.toml_files import read_toml
from popray.solving.recipe import CVRP, Recipe

_KEYS = ("format", "problem", "seeds", "marks", "instances", "defaults", "settings")
_MUTUALLY_EXCLUSIVE = {"r": "r_rule", "r_rule": "r"}  # setting one cancels an inherited value of the other


def make_design(
    instances: Any,
    *,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    seeds: Any = None,
    marks: Any = None,
    problem: str | None = None,
    best_known: Sequence[float] | None = None,
    common: Mapping[str, Any],
) -> Design:
    """`common` applies to every setting. It overrides an experiment file, and `settings` overrides it."""
    common = {name: value for name, value in common.items() if value is not None}
    if "seed" in common:
        if seeds is not None:
            raise InputError("seed (--seed) and seeds (--seeds) are both given. Leave one out.")
        seeds = common.pop("seed")
    seeds = None if seeds is None else parse_seeds(seeds)
    marks = None if marks is None else parse_marks(marks)
    ExperimentSetting.of(common)  # so that a bad argument is not blamed on a file or a setting
    if not isinstance(instances, Mapping):
        instances = list(instances) if isinstance(instances, list | tuple | set | Iterator) else [instances]
        problem = problem or (CVRP if instances and all(str(i).endswith(".vrp") for i in instances) else None)
        if problem is None and (files := [item for item in instances if is_experiment_file(item)]):
            if len(instances) > 1 or settings is not None or best_known is not None:
                raise InputError(
                    f"{files[0]} is taken for an experiment file, which names its own instances and "
                    "settings. Give it alone, or name the class that reads it with --problem."
                )
            return _read_experiment_file(Path(files[0]), seeds, marks, common)
        instances = by_folder_name(instances)
    if best_known is not None and (problem is None or len(best_known) != len(instances)):
        raise InputError("best_known (--best-known) needs one cost for each file of a problem (--problem).")
    if problem is not None:
        instances = {
            name: _recipe(problem, {"file": file, "best_known": best}, Path())
            for (name, file), best in zip_longest(instances.items(), best_known or ())
        }
    named = _as_mapping(settings, "settings") or {default_setting_name(common): {}}
    return Design(
        {
            name: parse_location(item) if isinstance(item, str | os.PathLike) else item
            for name, item in instances.items()
        },
        {name: _merged_setting(name, common, values) for name, values in named.items()},
        seeds or PAPER_SEEDS,
        marks,
    )


def is_experiment_file(item: object) -> bool:
    if not isinstance(item, str | os.PathLike) or isinstance(place := parse_location(item), Uri):
        return False
    return place.is_file() or (place.suffix == ".toml" and not place.is_dir())


def _read_experiment_file(path: Path, seeds: Any, marks: Any, common: Mapping[str, Any]) -> Design:
    if path.name == SETTINGS_FILE:
        raise InputError(f"{path} is part of an instance. Give its folder, {path.parent}.")
    file, root = read_toml(path)[0], path.parent
    with _error_prefix(path):
        require_known_format(file.get("format", 1), "")
        for key in file.keys() - set(_KEYS):
            hint = suggestion(key, _KEYS) or " (run settings go under [defaults])"
            raise InputError(f"{quoted(key)} is not a known key{hint}. The keys are {', '.join(_KEYS)}.")
        defaults = _with_resolved_start(_as_mapping(file.get("defaults"), "[defaults]"), root)
        named = _as_mapping(file.get("settings"), "[settings]") or {
            default_setting_name(_merged(defaults, common)): {}
        }
        overrides = {**common, "seeds": None} if seeds else common
        instances = _parse_instances(file.get("instances", []), root)
        if "problem" in file:
            instances = {name: _recipe(file["problem"], item, root) for name, item in instances.items()}
        settings = {
            name: _merged_setting(name, defaults, _with_resolved_start(values, root), overrides)
            for name, values in named.items()
        }
        seeds = seeds or parse_seeds(file.get("seeds", PAPER_SEEDS))
        marks = marks or (parse_marks(file["marks"]) if "marks" in file else None)
        return Design(instances, settings, seeds, marks)


def _parse_instances(given: Any, root: Path) -> Mapping[str, Any]:
    if isinstance(given, list) and all(isinstance(item, str) for item in given):
        return by_folder_name(_resolve(item, root) for item in given)
    if isinstance(given, dict) and all(isinstance(item, str | dict) for item in given.values()):
        return {name: _resolve(item, root) if isinstance(item, str) else item for name, item in given.items()}
    raise InputError(
        'instances must be a list of folders, or a table of lines such as day = "a/folder" and '
        "made-up = { servers = 30, seed = 1 }."
    )


def _recipe(problem: Any, given: Any, root: Path) -> Recipe:
    """`given` is a resolved path, or a table with one that is relative to `root`."""
    table = given if isinstance(given, dict) else {"file": given}
    if table.keys() - {"file", "best_known"} or not isinstance(file := table.get("file"), str | os.PathLike):
        raise InputError(
            f'An instance of {problem} must be a local file, or such as {{ file = "a.txt", best_known = 7 }}.'
        )
    path = root / file if isinstance(given, dict) else Path(file)
    return Recipe.of(problem, path, table.get("best_known"), root)


def _resolve(text: str, root: Path) -> Location:
    place = parse_location(text)
    return place if isinstance(place, Uri) else Path(os.path.normpath(root / place))


def _with_resolved_start(values: Any, root: Path) -> Any:
    """A relative `start` in an experiment file is relative to the file's folder."""
    if isinstance(values, dict) and isinstance(values.get("start"), str) and values["start"] not in (HNH, ""):
        return values | {"start": _resolve(values["start"], root)}
    return values


def _merged_setting(name: str, *layers: Any) -> ExperimentSetting:
    with _error_prefix(f"setting {quoted(name)}"):
        return ExperimentSetting.of(_merged(*(_as_mapping(layer, "it") for layer in layers)))


def _merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for layer in layers:
        for name in layer.keys() & _MUTUALLY_EXCLUSIVE.keys():
            values.pop(_MUTUALLY_EXCLUSIVE[name], None)
        both = values.get("parameters"), layer.get("parameters")
        values |= layer
        if isinstance(both[0], Mapping) and isinstance(both[1], Mapping):
            values["parameters"] = {**both[0], **both[1]}
    return values


def _as_mapping(given: Any, noun: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{noun} must be a table of names and values, not {quoted(given)}.")
    return given or {}


@contextmanager
def _error_prefix(where: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
