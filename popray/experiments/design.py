"""An experiment's design: instances × named settings × random seeds. Imports nothing slow."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

from popray.errors import InputError
from popray.io.folders.uris import Location, Uri, parse_location
from popray.solving.settings import Settings

HNH = "hnh"  # as a start plan: built once for each instance, outside the runs' time limits
PAPER_SEEDS = (3, 5, 7, 11, 13)
MAX_RUNS = 1_000_000

_FORBIDDEN_IN_A_SETTING = {
    "seed": "List the seeds as seeds.",
    "workers": "Each run gets one core, and --workers says how many run at once.",
    "address": "All runs share one cluster: give it as --address.",
    "bound": "A bound belongs to the instance and not to a run: use `popray bound`.",
}


class RunKey(NamedTuple):
    """Identifies one run of an experiment."""

    instance: str
    setting: str
    seed: int


@dataclass(frozen=True)
class ExperimentSetting:
    """One configuration of the solver, which the experiment runs on each instance with each seed."""

    values: Settings  # each run replaces the seed with its own
    start: Location | str | None = None  # a plan's folder, HNH, or None for the method's own first plan
    seeds: tuple[int, ...] | None = None  # overrides the experiment's seeds
    instances: tuple[str, ...] | None = None  # restricts the setting to these instances
    parameters: Mapping[str, Any] = field(default_factory=dict)  # for the class of a `Recipe`

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ExperimentSetting":
        values = {name: value for name, value in given.items() if value is not None}
        start, seeds, only = (values.pop(name, None) for name in ("start", "seeds", "instances"))
        parameters = _parse_parameters(values.pop("parameters", {}))
        for name in values.keys() & _FORBIDDEN_IN_A_SETTING.keys():
            raise InputError(f"{name} cannot be part of a setting. {_FORBIDDEN_IN_A_SETTING[name]}")
        are_names = isinstance(only, list | tuple) and all(isinstance(name, str) for name in only)
        if only is not None and not are_names:
            raise InputError(f"instances is {only!r}. Make it a list of the instances' names.")
        settings = Settings.of(values)
        limited_by_work = settings.time_limit is None or settings.most_subproblems(1) < math.inf
        return cls(
            replace(settings, workers=1, deterministic=settings.deterministic or limited_by_work),
            _parse_start(start, settings),
            None if seeds is None else parse_seeds(seeds),
            None if only is None else tuple(only),
            parameters,
        )

    def non_default_values(self) -> dict[str, Any]:
        """Only these are saved with a run, so that a new option in popray does not outdate saved runs."""
        defaults: dict[str, Any] = Settings(workers=1).described() | {"parameters": {}}
        values = self.values.described() | {"parameters": self.parameters}
        return {name: value for name, value in values.items() if value != defaults[name]}


@dataclass(frozen=True)
class Design:
    # By name: a Location, an Instance, a Problem, a Recipe, or a dict of `generate`'s arguments.
    instances: Mapping[str, Any]
    settings: Mapping[str, ExperimentSetting]
    seeds: tuple[int, ...]
    # The times at which the tables report each run's cost, in seconds.
    marks: tuple[float, ...] | None = None
    # Set only in a submitted job: each instance's path on the submitting machine, and the labels of the runs
    # that are already finished there.
    sources: Mapping[str, str] = field(default_factory=dict)
    finished_on_client: Mapping[RunKey, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_names("instance", self.instances)
        _check_names("setting", self.settings)
        for name, setting in self.settings.items():
            for unknown in set(setting.instances or ()) - self.instances.keys():
                raise InputError(
                    f"The setting {name!r} names the instance {unknown!r}, which the experiment lacks. "
                    f"It has {', '.join(self.instances)}."
                )
        total = sum(
            len(s.instances or self.instances) * len(s.seeds or self.seeds) for s in self.settings.values()
        )
        if total > MAX_RUNS:
            raise InputError(f"That would be {total:,} runs. Ask for at most {MAX_RUNS:,} at a time.")


def by_folder_name(folders: Iterable[Any]) -> dict[str, Location]:
    found: dict[str, Location] = {}
    for folder in folders:
        if not isinstance(folder, str | os.PathLike | Uri) or folder == "":
            raise InputError(
                f"{folder!r} is not a folder. To give anything else, name it: instances={{'name': instance}}."
            )
        place = parse_location(folder)
        name = place.name if isinstance(place, Uri) else os.path.basename(os.path.abspath(place))
        if not _is_same_place(found.setdefault(name, place), place):
            raise InputError(
                f"{found[name]} and {place} would have the same name in the tables. "
                "Rename one, or give each a name of its own in an experiment file."
            )
    return found


def default_setting_name(values: Mapping[str, Any]) -> str:
    """The name of a setting that the user did not name, such as "popmusic-paper"."""
    settings = ExperimentSetting.of(values).values
    return "-".join(filter(None, [settings.method, settings.preset]))


def parse_seeds(given: Any) -> tuple[int, ...]:
    """Parse "3,5,10-20", a number, or an iterable of either. Duplicates are dropped."""
    single = isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable)
    seeds: dict[int, None] = {}
    for item in [given] if single else given:
        for piece in str(item).split(",") if isinstance(item, str | Integral) else [repr(item)]:
            found = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:[-–]\s*([0-9]{1,18})\s*)?", piece)
            span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
            if not span:
                raise InputError(
                    f"seeds (--seeds) has {piece!r}. Give whole numbers and rising ranges, as in 3,5,10-20."
                )
            if len(seeds) + len(span) > MAX_RUNS:
                raise InputError(f"seeds (--seeds) are too many. Ask for at most {MAX_RUNS:,} at a time.")
            seeds.update(dict.fromkeys(span))
    if not seeds:
        raise InputError("seeds (--seeds) is empty. Give at least one, as in 3,5,10-20.")
    return tuple(seeds)


def parse_marks(given: Any) -> tuple[float, ...]:
    try:
        items = [given] if isinstance(given, Real) else given.split(",") if isinstance(given, str) else given
        marks = tuple(sorted({float(item) for item in items}))
    except (TypeError, ValueError):
        marks = ()
    if not marks or not all(0 < mark < math.inf for mark in marks):
        raise InputError(f"marks (--marks) is {given!r}. Give seconds above 0, as in 1,5,30.")
    return marks


def _parse_parameters(given: Any) -> dict[str, Any]:
    """Converted to JSON and back, so that they compare equal to those in a saved run."""
    try:
        return json.loads(json.dumps(dict(given.items()), sort_keys=True))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"parameters is {given!r}. Make it a table of names with numbers, text, truth values or lists."
        ) from None


def _parse_start(given: Any, settings: Settings) -> Location | str | None:
    if given is None:
        return HNH if settings.has_search and settings.preset == "paper" else None
    if not settings.has_search:
        raise InputError(f"The method {settings.method} builds its own plan. Leave out start, or method.")
    if not isinstance(given, str | os.PathLike | Uri) or given == "":
        raise InputError(f'start is {given!r}. Make it "{HNH}", or the folder of a plan.')
    return HNH if given == HNH else parse_location(given)


def _is_same_place(one: Location, other: Location) -> bool:
    if isinstance(one, Uri) or isinstance(other, Uri):
        return one == other
    return os.path.realpath(one) == os.path.realpath(other)


def _check_names(noun: str, names: Iterable[Any]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"Each {noun} needs some text as its name, and one has {name!r}.")
        if re.search("[\ud800-\udfff]", name):
            raise InputError(f"The {noun} {name!r} has a name that is not valid Unicode. Rename it.")
        if seen.setdefault(name.casefold(), name) != name:
            raise InputError(
                f"The {noun}s {seen[name.casefold()]!r} and {name!r} differ only in case, "
                "so on some systems they would share a folder. Rename one."
            )
    if not seen:
        raise InputError(f"The experiment has no {noun}. Give at least one.")
