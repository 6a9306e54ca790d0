"""The index of an experiment's runs: which are finished, failed or outdated."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from popray.common.formatting import counted
from popray.errors import InputError
from popray.experiments.design import RunKey
from popray.experiments.folder import ExperimentFolder, error_path, label_of, run_path, runs_of

# Stands for the fingerprint of an input at a URI that only the cluster can read. It matches any fingerprint.
UNREAD = "unread"
_DEFINITIONS = {
    "definition": "the code or the arguments of the instance {instance!r} have changed",
    "setting_definition": "code or a file that the setting {setting!r} uses has changed",
}
_SUMMARY_FIELDS = ("cost", "start_cost", "seconds", "subproblems", "stop")


class RunIndex:
    def __init__(
        self,
        folder: ExperimentFolder,
        manifest: Mapping[str, Any],
        finished_on_client: Mapping[RunKey, Mapping[str, Any]] | None = None,
    ) -> None:
        """Compare the runs in `folder` with those that `manifest` asks for.

        `finished_on_client` has the labels of runs that the submitting machine holds. Those that are up to
        date are left out of `runs`.
        """
        self.folder, self.manifest, wanted = folder, manifest, runs_of(manifest)
        self.finished: dict[RunKey, dict[str, Any]] = {}
        self.errors: dict[RunKey, str] = {}
        self.outdated: dict[RunKey, str] = {}  # with a description of the change
        self.runs: list[RunKey] = []
        self.unverified = 0  # runs that were saved without the hash of their code, and are taken as they are
        self._earlier_manifest = cache(folder.manifest)
        for run in wanted:
            if finished_on_client and run in finished_on_client:
                if (change := self._change(finished_on_client[run], run)) is None:
                    continue
                self.outdated[run] = change
            self.runs.append(run)
        self.count_on_client = len(wanted) - len(self.runs)

        names = cache(folder.names)  # at a URI, each listing is a network request
        for run in self.runs:
            path = run_path(run)
            if path.name not in names(path.parent) or (summary := folder.summary(path)) is None:
                if error_path(run).name in names(path.parent):
                    self.errors[run] = folder.error(run)
            elif change := self._change(summary["experiment"], run):
                self.outdated[run] = change
            else:
                self.add_finished(run, summary)
        self.reused = len(self.finished)

    @property
    def pending(self) -> int:
        return len(self.runs) - len(self.finished) - len(self.errors)

    def add_finished(self, run: RunKey, summary: Mapping[str, Any]) -> None:
        figures = {name: summary[name] for name in _SUMMARY_FIELDS}
        self.finished[run] = figures | summary.get("terms", {}) | {"r": summary["settings"]["r"]}

    def _change(self, saved: Mapping[str, Any], run: RunKey) -> str | None:
        """What has changed since a run was saved with this label, or None.

        Older runs have no hash of their code. For those, the hash in the folder's manifest stands in.
        """
        current = label_of(self.manifest, run)
        if lacking := [key for key in _DEFINITIONS if current.get(key) and key not in saved]:
            with suppress(KeyError):
                saved = {**label_of(self._earlier_manifest() or {}, run), **saved}
            self.unverified += any(key not in saved for key in lacking)
        return _describe_change(saved, current)


def _describe_change(saved: Mapping[str, Any], current: Mapping[str, Any]) -> str | None:
    if current["fingerprint"] not in (saved["fingerprint"], UNREAD):
        return f"the instance {current['instance']!r} has changed"
    old, new = saved["values"], current["values"]
    # `deterministic` usually follows from the limits, so report a changed limit first.
    for name in sorted(old.keys() | new.keys(), key=lambda name: (name == "deterministic", name)):
        if old.get(name) != new.get(name):
            old_text, new_text = (
                repr(values[name]) if name in values else "the default" for values in (old, new)
            )
            return f"in the setting {current['setting']!r}, {name} was {old_text} and is {new_text}"
    if current["start"] not in (saved["start"], UNREAD):
        return f"the setting {current['setting']!r} has a different start plan"
    for key, change in _DEFINITIONS.items():
        if key in saved and saved[key] != current.get(key):
            return change.format_map(current)
    return None


@contextmanager
def locked_index(
    folder: ExperimentFolder,
    manifest: Mapping[str, Any],
    force: bool,
    finished_on_client: Mapping[RunKey, Mapping[str, Any]] | None = None,
) -> Iterator[RunIndex]:
    """Without `force`, refuses a folder that has outdated runs."""
    with folder.locked():
        index = RunIndex(folder, manifest, finished_on_client)
        if index.outdated and not force:
            changes = list(dict.fromkeys(index.outdated.values()))
            raise InputError(
                f"{folder.place} holds {counted(len(index.outdated), 'finished run')} from before a change: "
                f"{'; '.join(changes[:3])}{'; and more' * (len(changes) > 3)}. Choose another folder to keep "
                "them, or replace just those with --force (force=True in Python)."
            )
        yield index
