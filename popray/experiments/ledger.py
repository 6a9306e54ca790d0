"""Which of an experiment's runs are finished, failed or outdated, with a few figures of each."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from popray.experiments.design import Run
from popray.experiments.folder import Folder, error_path, label_of, path_of, runs_of

UNREAD = "unread"  # in place of a fingerprint that only another machine can take; it outdates nothing
_FIGURES = ("cost", "start_cost", "seconds", "subproblems", "stop")


class Ledger:
    def __init__(
        self,
        folder: Folder,
        manifest: Mapping[str, Any],
        elsewhere: Mapping[Run, Mapping[str, Any]] | None = None,
    ) -> None:
        """`elsewhere` has the labels of runs on another machine. Those that are up to date are left out."""
        self.folder, self.manifest, wanted = folder, manifest, runs_of(manifest)
        self.finished: dict[Run, dict[str, Any]] = {}
        self.errors: dict[Run, str] = {}
        self.outdated: dict[Run, str] = {}  # with what has changed since
        self.runs: list[Run] = []
        for run in wanted:
            if elsewhere and run in elsewhere:
                if (change := _change(elsewhere[run], label_of(manifest, run))) is None:
                    continue
                self.outdated[run] = change
            self.runs.append(run)
        self.elsewhere = len(wanted) - len(self.runs)

        names = cache(folder.names)  # at a URI, each look is a request
        for run in self.runs:
            path = path_of(run)
            if path.name not in names(path.parent) or (summary := folder.summary(path)) is None:
                if error_path(run).name in names(path.parent):
                    self.errors[run] = folder.error(run)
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
        self.finished[run] = figures | summary.get("terms", {}) | {"r": summary["settings"]["r"]}

    def complaint(self) -> str:
        count, changes = len(self.outdated), list(dict.fromkeys(self.outdated.values()))
        runs = f"{count:,} finished run{'s' if count > 1 else ''}"
        return (
            f"{self.folder.place} holds {runs} from before a change: {'; '.join(changes[:3])}"
            f"{'; and more' if len(changes) > 3 else ''}. Choose another folder to keep them, "
            "or replace just those with --force (force=True in Python)."
        )


def _change(then: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    if now["fingerprint"] not in (then["fingerprint"], UNREAD):
        return f"the instance {now['instance']!r} has other contents"
    old, new = then["values"], now["values"]
    # `deterministic` mostly follows from the limits, so a limit is the better thing to name.
    for name in sorted(old.keys() | new.keys(), key=lambda name: (name == "deterministic", name)):
        if old.get(name) != new.get(name):
            was, has = (repr(values[name]) if name in values else "the default" for values in (old, new))
            return f"in the setting {now['setting']!r}, {name} was {was} and is {has}"
    if now["start"] not in (then["start"], UNREAD):
        return f"the setting {now['setting']!r} has another start"
    return None
