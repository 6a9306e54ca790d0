"""An experiment's folder, as its figures and its page read it."""

from typing import Any

import numpy as np

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.experiments.results import Experiment, open_index, rows_of, tabulate
from popray.io.folders.uris import PathLike
from popray.popmusic.trace import without_drafts


class Study:
    """The data for the figures of an experiment, from an `Experiment` or its folder."""

    def __init__(self, source: Experiment | PathLike) -> None:
        self.index = open_index(source._place if isinstance(source, Experiment) else source)
        if not self.index.finished:
            raise InputError(f"{self.index.folder.place} has no finished run. Continue the experiment.")
        self.rows = rows_of(self.index)
        self.done = [row for row in self.rows if row["status"] == "done"]
        self.instances = list(dict.fromkeys(row["instance"] for row in self.done))
        self.settings = list(dict.fromkeys(row["setting"] for row in self.done))
        self._curves: dict[tuple[str, str], list[tuple[Floats, Floats]]] = {}
        self.tables = tabulate(self.index, self._add_curve)

    @property
    def name(self) -> str:
        return self.index.folder.place.name or "an experiment"

    def curves(self, instance: str, setting: str) -> list[tuple[Floats, Floats]]:
        """For each seed, the times at which the cost changed or the run ended, and the costs from then on."""
        return self._curves.get((instance, setting), [])

    def _add_curve(self, run: Any, trace: Any) -> None:
        trace = without_drafts(trace)
        seconds, cost = trace["seconds"].to_numpy(), trace["cost"].to_numpy()
        kept = np.diff(cost, prepend=np.inf) != 0
        kept[-1] = True
        self._curves.setdefault(run[:2], []).append((seconds[kept], cost[kept]))

    def __repr__(self) -> str:
        return f"<Study of {self.name}: {len(self.done):,} runs>"
