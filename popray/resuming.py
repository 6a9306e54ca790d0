"""Tying a checkpoint to its instance and settings, and taking a run up again from one."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from popray.cdn.instance import Instance
from popray.cdn.saving import fingerprint
from popray.errors import InputError
from popray.formats.checkpoints import CheckpointFile
from popray.popmusic.state import Snapshot
from popray.settings import Settings

_OF_THE_SEARCH = (
    *("seed", "method", "preset", "r", "iterations", "deterministic"),
    *("variant", "r_rule", "far_part", "least_gain", "shards"),
)
# What a checkpoint means that is older than these settings.
_UNLESS_SAVED = asdict(Settings(variant="classic", least_gain=0, shards=1))
_WORK_LIMITS = ("max_subproblems", "subproblems_per_part")


class Checkpoints:
    """The checkpoints of one run."""

    def __init__(self, file: CheckpointFile, instance: Instance, resume: bool) -> None:
        self._file, self._instance, self.resume = file, instance, resume
        self.saved = file.load() if resume else None
        if self.saved is not None and self.saved.values.get("instance") != self._fingerprint:
            raise InputError(
                f"{file.name} belongs to another instance, or this one has changed since. Resume with the "
                "instance that the run began with, or begin a new run; --start can take over a plan."
            )

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._instance)

    @property
    def solution(self) -> dict[str, np.ndarray]:
        assert self.saved is not None
        found = self.saved.arrays.items()
        return {
            name.removeprefix("solution."): array for name, array in found if name.startswith("solution.")
        }

    def settings(self, given: dict[str, Any]) -> Settings:
        """The search keeps its saved settings, and what is left of its limits unless one is given."""
        asked = Settings.of(given)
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
        kept = {name: saved[name] for name in _OF_THE_SEARCH}
        if not given.keys() & {"time_limit", *_WORK_LIMITS}:
            kept |= {name: saved[name] for name in _WORK_LIMITS}
            kept["time_limit"] = self.saved.values["seconds_left"]
        return replace(asked, **kept)

    def keep(self, snapshot: Snapshot, settings: Settings, seconds: float) -> None:
        left = None if settings.time_limit is None else max(0.0, settings.time_limit - seconds)
        kept = {name: getattr(settings, name) for name in (*_OF_THE_SEARCH, *_WORK_LIMITS)}
        values = {"instance": self._fingerprint, "settings": kept, "seconds_left": left}
        self._file.save(Snapshot(values | snapshot.values, snapshot.arrays))
