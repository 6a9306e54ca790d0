"""`popray.experiment`: make the runs that a folder lacks, and then its tables."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from popray.cdn.model.instance import Instance
from popray.cdn.warmup import ensure_compiled
from popray.common.version import __version__
from popray.errors import InputError, PoprayError, PoprayWarning
from popray.experiments import tasks
from popray.experiments.design import HNH, Design, Run
from popray.experiments.folder import Folder, instance_path, label_of, start_path
from popray.experiments.ledger import Ledger
from popray.experiments.loading import Loaded, load
from popray.experiments.progress import ExperimentProgress, Forecast
from popray.experiments.results import Experiment, write_results, write_runs_table
from popray.experiments.scheduler import Scheduler, Task
from popray.io.folders.remote import readable
from popray.io.folders.uris import Place
from popray.io.instance.generated import write_generated
from popray.io.tables.writer import require_format
from popray.run.checkpoint.file import CheckpointFile, Snapshot, write_checkpoint
from popray.run.settings import Settings
from popray.runtime import open_pool, session_is_open, usable_cores

Watch = Callable[[ExperimentProgress], bool | None]

_REFRESH = 5.0  # seconds between writings of runs.csv, at least


@dataclass(frozen=True)
class Means:
    """The choices that have no bearing on any run's plan."""

    workers: int | None
    address: str | None
    format: str
    force: bool

    def __post_init__(self) -> None:
        Settings(workers=self.workers, address=self.address)
        require_format(self.format)

    def workers_for(self, runs: int) -> int:
        """A Ray that is not popray's own gives out no more CPUs than it has, so it can be asked for more."""
        if self.address is not None or (self.workers is not None and session_is_open()):
            return min(runs, self.workers or runs)
        cores = usable_cores()
        if self.workers is not None and self.workers > cores:
            message = f"workers (--workers) is {self.workers}, but each run needs a core: using {cores}."
            warnings.warn(message, PoprayWarning, stacklevel=2)
        return min(runs, cores, self.workers or cores)


def conduct(design: Design, out: Place, means: Means, watch: Watch) -> Experiment:
    began, folder = time.monotonic(), Folder(out)
    folder.manifest()  # refuses a folder that is not an experiment's
    loaded = load(design)
    with folder.claimed():
        ledger = Ledger(folder, loaded.manifest, design.elsewhere)
        if ledger.outdated and not means.force:
            raise InputError(ledger.complaint())
        try:
            _lay_out(folder, design, loaded, ledger)
            _Conductor(design, loaded, ledger, means, watch, began).run()
            return write_results(ledger)
        except OSError as error:
            raise PoprayError(
                f"cannot write to {out}: {error.strerror or error}. The runs that were saved stay, "
                "and the same command goes on from them."
            ) from error


def _lay_out(folder: Folder, design: Design, loaded: Loaded, ledger: Ledger) -> None:
    command, writers = f"popray experiment (version {__version__})", {}
    for name, given in design.instances.items():
        if isinstance(given, Place) or not isinstance(loaded.instances[name], Instance):
            continue
        source = loaded.manifest["instances"][name]["source"] = str(folder.at(instance_path(name)))
        instance = loaded.instances[name] = replace(loaded.instances[name], source=source)
        writers[name] = partial(write_generated, instance, format="parquet", force=True, command=command)
    folder.lay_out(loaded.manifest, ledger.outdated, writers)


class _Conductor:
    def __init__(
        self, design: Design, loaded: Loaded, ledger: Ledger, means: Means, watch: Watch, began: float
    ) -> None:
        self._design, self._loaded, self._ledger, self._means = design, loaded, ledger, means
        self._watch, self._began, self._folder = watch, began, ledger.folder
        self._starts: dict[str, tasks.Arrays | None] = {}
        self._next_refresh = 0.0
        ledger.errors.clear()  # those runs are tried again
        self._runs = _in_order(ledger)
        self._forecast = Forecast(ledger.manifest, self._runs)
        for run, figures in ledger.finished.items():
            self._forecast.learn(run, figures["seconds"])
        self._scheduler = Scheduler(self, self._runs)

    def run(self) -> None:
        with suppress(KeyboardInterrupt):  # what has ended still gets its tables
            if self._runs:
                self._work()
        self._report("summarising")

    def job_for(self, task: Task) -> tuple[Callable[..., Any], Any]:
        if not isinstance(task, Run):
            return tasks.perform, tasks.MakeStart(self._loaded.instances[task])
        setting = self._design.settings[task.setting]
        return tasks.perform, tasks.MakeRun(
            self._loaded.instances[task.instance],
            replace(setting.values, seed=task.seed),
            self._loaded.plans.get((task.instance, task.setting)),
            self._starts[task.instance] if setting.start == HNH else None,
        )

    def lacks_start(self, run: Run) -> bool:
        if self._design.settings[run.setting].start != HNH:
            return False
        if run.instance not in self._starts:
            self._starts[run.instance] = self._saved_start(run.instance)
        return self._starts[run.instance] is None

    def succeed(self, task: Task, answer: Any) -> None:
        if not isinstance(task, Run):
            self._starts[task] = answer
            with self._folder.writing(start_path(task)) as file:
                write_checkpoint(Snapshot({"instance": self._fingerprint(task)}, answer), file)
            return
        label = label_of(self._ledger.manifest, task)
        self._ledger.enter(task, self._folder.save(task, answer, label, self._means.format))
        self._forecast.learn(task, answer.seconds)
        self._close(task)

    def fail(self, run: Run, error: str) -> None:
        self._folder.save_error(run, error)
        self._ledger.errors[run] = error
        self._close(run)

    def _work(self) -> None:
        address, workers = self._means.address, self._means.workers_for(len(self._runs))
        has_cdn = any(isinstance(subject, Instance) for subject in self._loaded.instances.values())
        prepare = tasks.prepare if has_cdn else None
        with open_pool(workers, prepare=prepare, patience=0.0, address=address, long_jobs=True) as pool:
            if has_cdn and address is None:
                ensure_compiled(lambda: self._report("compiling"))
                if workers == 1:
                    tasks.prepare()

            def report() -> bool:
                ready = pool.room or self._scheduler.busy
                return self._report("running" if ready else "starting", pool.workers if ready else workers)

            self._scheduler.run(pool, report)

    def _close(self, run: Run) -> None:
        self._forecast.close(run)
        if (began := time.monotonic()) >= self._next_refresh:
            write_runs_table(self._ledger)
            self._next_refresh = began + max(_REFRESH, 100 * (time.monotonic() - began))

    def _report(self, phase: str, workers: int = 1) -> bool:
        ledger, running = self._ledger, self._scheduler.running if phase == "running" else {}
        progress = ExperimentProgress(
            phase=phase,
            seconds=time.monotonic() - self._began,
            done=len(ledger.finished) + ledger.elsewhere,
            failed=len(ledger.errors),
            running=len(running),
            left=ledger.open - len(running),
            seconds_left=self._forecast.seconds_left(running, workers) if phase == "running" else None,
        )
        return bool(self._watch(progress))

    def _saved_start(self, instance: str) -> tasks.Arrays | None:
        path = start_path(instance)
        if not self._folder.has(path):
            return None
        with suppress(InputError), readable(self._folder.at(path.parent), [path.name]) as local:
            saved = CheckpointFile(local / path.name).load()
            if saved is not None and saved.values.get("instance") == self._fingerprint(instance):
                return saved.arrays
        return None

    def _fingerprint(self, instance: str) -> str:
        return self._ledger.manifest["instances"][instance]["fingerprint"]


def _in_order(ledger: Ledger) -> list[Run]:
    """Seed by seed, so that a part of the work is a smaller experiment; and the largest instances first."""
    missing = [run for run in ledger.runs if run not in ledger.finished]
    turn = {seed: place for place, seed in enumerate(dict.fromkeys(run.seed for run in ledger.runs))}
    return sorted(
        missing, key=lambda run: (turn[run.seed], -ledger.manifest["instances"][run.instance]["servers"])
    )
