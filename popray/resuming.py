"""Tying a checkpoint to its instance and settings, and taking a run up again from one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from popray.errors import InputError
from popray.formats.checkpoints import CheckpointFile
from popray.popmusic.state import Snapshot
from popray.settings import Settings

_OF_THE_SEARCH = (
    *("seed", "method", "preset", "r", "iterations", "deterministic"),
    *("variant", "r_rule", "far_part", "least_gain", "shards"),
)
# What a checkpoint means that is older than these settings.
_UNLESS_SAVED = Settings(variant="classic", least_gain=0, shards=1).described()
_WORK_LIMITS = ("max_subproblems", "subproblems_per_part")


class Checkpoints:
    """The checkpoints of one run."""

    def __init__(self, file: CheckpointFile, identity: Callable[[], str], resume: bool) -> None:
        """`identity` gives a mark of the run's data."""
        self._file, self._identity, self.resume = file, cache(identity), resume
        self._optimiser: str | None = None
        self.saved = file.load() if resume else None
        if self.saved is not None and self.saved.values.get("instance") != self._identity():
            raise InputError(
                f"{file.name} belongs to another instance, or this one has changed since. Resume with the "
                "instance that the run began with, or begin a new run; --start can take over a plan."
            )

    def settings(self, given: Mapping[str, Any]) -> Settings:
        """The search keeps its saved settings, and what is left of its limits unless one is given."""
        asked = Settings.of(given)
        self._optimiser = asked.described()["optimiser"]  # before it has run, and perhaps changed itself
        if self.saved is None:
            return asked
        saved = _UNLESS_SAVED | self.saved.values["settings"]
        given = {name: value for name, value in given.items() if value is not None}
        for name in _OF_THE_SEARCH:
            if name in given and getattr(asked, name) != saved[name]:
                raise InputError(
                    f"{self._file.name} is of a run with {name} = {saved[name]!r}, not {given[name]!r}. "
                    f"Leave --{name.replace('_', '-')} out to resume it, or begin a new run."
                )
        if saved["optimiser"] != asked.described()["optimiser"]:
            raise InputError(
                f"{self._file.name} is of a run with another optimiser: "
                f"{saved['optimiser'] or 'the usual one'}. Resume with that, or begin a new run."
            )
        kept = {name: saved[name] for name in _OF_THE_SEARCH}
        if not given.keys() & {"time_limit", *_WORK_LIMITS}:
            kept |= {name: saved[name] for name in _WORK_LIMITS}
            kept["time_limit"] = self.saved.values["seconds_left"]
        return replace(asked, **kept)

    def keep(self, snapshot: Snapshot, settings: Settings, seconds: float) -> None:
        left = None if settings.time_limit is None else max(0.0, settings.time_limit - seconds)
        kept = {name: getattr(settings, name) for name in (*_OF_THE_SEARCH, *_WORK_LIMITS)}
        kept["optimiser"] = self._optimiser
        values = {"instance": self._identity(), "settings": kept, "seconds_left": left}
        self._file.save(Snapshot(values | snapshot.values, snapshot.arrays))
