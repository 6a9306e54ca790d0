"""`popray.turn`"""

import json
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from popray.applying.applier import Applier
from popray.applying.steps import ApplyProgress, ApplyResult
from popray.common.locks import alone_in
from popray.errors import InputError
from popray.importers.logs.fields.timestamps import iso_utc
from popray.library.apply import apply_options
from popray.library.export import export
from popray.loop.config import LoopConfig, read_config
from popray.loop.memory import read_memory
from popray.loop.situation import Situation, clock_of
from popray.loop.solving import actions_of, solve_forecast

HISTORY, _FORMAT = "history.jsonl", 1


@dataclass(frozen=True, repr=False)
class Turn:
    """What one turn of the loop did, or without `yes` would do."""

    figures: dict[str, Any]  # its line in the history
    applied: ApplyResult

    def summary(self) -> dict[str, Any]:
        return self.figures | self.applied.summary()

    def __repr__(self) -> str:
        return f"<Turn: {self.figures['status']}, {self.applied.counts()}>"


def turn(
    config: str | os.PathLike[str],
    *,
    yes: bool = False,
    until: str | datetime | None = None,
    force: bool = False,
    callback: Callable[[ApplyProgress], object] | None = None,
) -> Turn:
    """Read the new log lines, forecast, solve and apply, as a configuration file says.

    Without `yes`, nothing changes. Evidence that is thin, stale or inconsistent raises InputError, and the
    last plan stays. A step that fails raises nothing: see the result's `applied.failed`.
    """
    settings = read_config(Path(config))
    figures: dict[str, Any] = {
        "format": _FORMAT,
        "time": iso_utc(time.time() // 1),
        "status": "ok",
        "reason": None,
    }
    with ExitStack() as stack:
        if yes:
            settings.state.mkdir(parents=True, exist_ok=True)
            stack.callback(_append_to_history, settings.state, figures)
        try:
            stack.enter_context(alone_in(settings.state if yes else settings.file))
            stack.enter_context(alone_in(settings.sites))
            applied = _make_turn(settings, yes, until, force, figures, _Phases(figures, callback))
        except BaseException as error:
            figures |= {"status": "refused" if isinstance(error, InputError) else "failed"}
            figures |= {"reason": str(error) or type(error).__name__}
            raise
        if applied.failed:
            figures |= {
                "status": "failed",
                "reason": f"{applied.failed[0].server}: {applied.failed[0].reason}",
            }
    return Turn(figures, applied)


class _Phases:
    """Reports each phase as it begins, and notes the seconds of the one before."""

    def __init__(self, figures: dict[str, Any], callback: Callable[[ApplyProgress], object] | None) -> None:
        self.report, self._seconds = callback or (lambda _: None), figures.setdefault("seconds", {})
        self._phase, self._began = "", time.monotonic()

    def begin(self, phase: str) -> None:
        now = time.monotonic() - self._began
        if self._phase:
            self._seconds[self._phase] = round(now - sum(self._seconds.values()), 3)
        self._phase = phase
        self.report(ApplyProgress(phase or "done", now))


def _make_turn(
    config: LoopConfig,
    yes: bool,
    until: str | datetime | None,
    force: bool,
    figures: dict[str, Any],
    phases: _Phases,
) -> ApplyResult:
    options = apply_options(
        yes, config.parallel, config.rate_mbps, config.reload, config.adopt, [*config.exclude]
    )
    phases.begin("listing")
    situation = Situation(config, read_memory(config.state), force, figures)
    phases.begin("reading")
    situation.read_logs(clock_of(until))
    phases.begin("solving")
    exported, memory = None, situation.memory
    figures["saving_forecast"], memory.saving_forecast = memory.saving_forecast, None
    if (instance := situation.instance()) is not None:
        result, figures["search_gain"] = solve_forecast(instance, config)
        exported = export(instance, result.plan)
        memory.saving_forecast = situation.saving_of(exported.changes)
    figures["next_saving_forecast"] = memory.saving_forecast
    phases.begin("applying")
    actions = actions_of(exported and exported.changes, exported and exported.routing, situation)
    options = replace(options, bypassed=situation.unsettled_paths, banned=config.banned_at)
    applied = Applier(situation.survey_again(), actions, options, phases.report).run()
    figures |= applied.counts()
    if yes:
        situation.remember(applied).save(config.state)
        if exported is not None:
            exported.write(config.state / "actions", force=True)
    phases.begin("")
    return applied


def _append_to_history(folder: Path, figures: dict[str, Any]) -> None:
    with (folder / HISTORY).open("a", encoding="utf-8") as file:
        file.write(json.dumps(figures) + "\n")
