"""Which of an experiment's runs are finished, failed or outdated, with a few figures of each."""

from collections.abc import Mapping
from typing import Any

from popray.experiments.design import Run
from popray.experiments.folder import Folder, label_of, path_of, runs_of

_FIGURES = ("cost", "start_cost", "seconds", "subproblems", "stop")


class Ledger:
    def __init__(self, folder: Folder, manifest: Mapping[str, Any]) -> None:
        self.folder, self.manifest, self.runs = folder, manifest, runs_of(manifest)
        self.finished: dict[Run, dict[str, Any]] = {}
        self.errors: dict[Run, str] = {}
        self.outdated: dict[Run, str] = {}  # with what has changed since
        for run in self.runs:
            if (summary := folder.summary(path_of(run))) is None:
                if (error := folder.error(run)) is not None:
                    self.errors[run] = error
            elif change := _change(summary["experiment"], label_of(manifest, run)):
                self.outdated[run] = change
            else:
                self.enter(run, summary)
        self.earlier = len(self.finished)

    @property
    def open(self) -> int:
        return len(self.runs) - len(self.finished) - len(self.errors)

    def enter(self, run: Run, summary: Mapping[str, Any]) -> None:
        figures = {name: summary[name] for name in _FIGURES}
        self.finished[run] = figures | summary["terms"] | {"r": summary["settings"]["r"]}

    def complaint(self) -> str:
        count, changes = len(self.outdated), list(dict.fromkeys(self.outdated.values()))
        runs = f"{count:,} finished run{'s' if count > 1 else ''}"
        return (
            f"{self.folder.place} holds {runs} from before a change: {'; '.join(changes[:3])}"
            f"{'; and more' if len(changes) > 3 else ''}. Choose another folder to keep them, "
            "or replace just those with --force (force=True in Python)."
        )


def _change(then: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    if then["fingerprint"] != now["fingerprint"]:
        return f"the instance {now['instance']!r} has other contents"
    old, new = then["values"], now["values"]
    # `deterministic` mostly follows from the limits, so a limit is the better thing to name.
    for name in sorted(old.keys() | new.keys(), key=lambda name: (name == "deterministic", name)):
        if old.get(name) != new.get(name):
            was, has = (repr(values[name]) if name in values else "the default" for values in (old, new))
            return f"in the setting {now['setting']!r}, {name} was {was} and is {has}"
    if then["start"] != now["start"]:
        return f"the setting {now['setting']!r} has another start"
    return None
