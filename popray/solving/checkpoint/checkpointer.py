"""Saving a run's checkpoints from time to time, and deciding whether a run may resume from one."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from popray.errors import InputError
from popray.popmusic.problem import Problem
from popray.popmusic.state import RunState
from popray.solving.checkpoint.contents import snapshot_of
from popray.solving.checkpoint.file import CheckpointFile, Snapshot
from popray.solving.settings import Settings

_SEARCH_SETTINGS = (
    *("seed", "method", "preset", "r", "iterations", "deterministic"),
    *("variant", "r_rule", "far_part", "least_gain", "shards"),
)
# For settings that a checkpoint lacks.
_DEFAULTS = Settings(variant="classic", least_gain=0, shards=1).described()
_WORK_LIMITS = ("max_subproblems", "subproblems_per_part")
_SHARE_OF_TIME = 0.01  # that saving should take
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 5.0, 20.0  # seconds between checkpoints


class Checkpointer:
    """The checkpoints of one run."""

    def __init__(self, file: CheckpointFile, identity: Callable[[], str], resume: bool) -> None:
        """`identity` returns a hash of the run's data."""
        self._file, self.identity, self.resume = file, cache(identity), resume
        self._optimiser: str | None = None
        self._settings, self._next_due = Settings(), 0.0
        self.saved = file.load() if resume else None
        if self.saved is not None and self.saved.values.get("instance") != self.identity():
            raise InputError(
                f"{file.name} belongs to another instance, or its data or parameters have changed since. "
                "Resume with those that the run began with, or begin a new run; --start can take over a plan."
            )

    def settings(self, given: Mapping[str, Any]) -> Settings:
        """The settings to run with. A resumed run keeps its own, and its limits unless one is given."""
        asked = Settings.of(given)
        self._optimiser = asked.described()["optimiser"]  # named now, since it may change as it runs
        if self.saved is None:
            return asked
        saved = _DEFAULTS | self.saved.values["settings"]
        given = {name: value for name, value in given.items() if value is not None}
        for name in _SEARCH_SETTINGS:
            if name in given and getattr(asked, name) != saved[name]:
                raise InputError(
                    f"{self._file.name} is of a run with {name} = {saved[name]!r}, not {given[name]!r}. "
                    f"Leave --{name.replace('_', '-')} out to resume it, or begin a new run."
                )
        if saved["optimiser"] != self._optimiser:
            raise InputError(
                f"{self._file.name} is of a run with another optimiser: "
                f"{saved['optimiser'] or 'the usual one'}. Resume with that, or begin a new run."
            )
        kept = {name: saved[name] for name in _SEARCH_SETTINGS}
        kept["subproblem_seconds"] = asked.subproblem_seconds or saved["subproblem_seconds"]
        if not given.keys() & {"time_limit", *_WORK_LIMITS}:
            kept |= {name: saved[name] for name in _WORK_LIMITS}
            kept["time_limit"] = self.saved.values["seconds_left"]
        return replace(asked, **kept)

    def begin(self, settings: Settings) -> None:
        """Note the settings that the search runs with, once their defaults are filled in."""
        self._settings = settings

    def is_due(self, seconds: float) -> bool:
        return seconds >= self._next_due

    def save(self, state: RunState, problem: Problem, seconds: float, in_merge: bool) -> None:
        began, settings = time.monotonic(), self._settings
        kept = {
            name: getattr(settings, name) for name in (*_SEARCH_SETTINGS, *_WORK_LIMITS, "subproblem_seconds")
        }
        values, arrays = snapshot_of(state, problem, seconds, in_merge)
        values |= {
            "instance": self.identity(),
            "settings": kept | {"optimiser": self._optimiser},
            "seconds_left": None if settings.time_limit is None else max(0.0, settings.time_limit - seconds),
        }
        self._file.save(Snapshot(values, arrays))
        took = time.monotonic() - began
        interval = min(max(took / _SHARE_OF_TIME, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        self._next_due = seconds + took + interval
