"""Runs an experiment: makes the runs that its folder lacks, and then writes its tables."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from popray.cdn.model.instance import Instance
from popray.cdn.warmup import ensure_compiled
from popray.common.cores import usable_cores
from popray.common.user_code import modules_behind
from popray.common.version import __version__
from popray.errors import InputError, PoprayWarning
from popray.experiments import tasks
from popray.experiments.design import HNH, Design, RunKey
from popray.experiments.folder import ExperimentFolder, instance_path, label_of, size_of, start_path
from popray.experiments.inputs import ExperimentInputs, load_inputs
from popray.experiments.progress import ExperimentProgress, RemainingTimeEstimator
from popray.experiments.results import Experiment, write_results, write_runs_table
from popray.experiments.run_index import RunIndex, locked_index
from popray.experiments.scheduler import Scheduler, Task
from popray.io.folders.remote import local_copy
from popray.io.folders.uris import Location
from popray.io.instance.generated import write_generated
from popray.io.tables.writer import require_format
from popray.popmusic.pool import Job
from popray.solving.any_problem import is_known_safe
from popray.solving.checkpoint.file import CheckpointFile, Snapshot, write_checkpoint
from popray.solving.recipe import Recipe
from popray.solving.settings import Settings
from popray.workers import is_cluster, open_pool, session_is_open

ExperimentCallback = Callable[[ExperimentProgress], bool | None]

_REFRESH_SECONDS = 5.0  # the minimum interval between rewrites of runs.csv


@dataclass(frozen=True)
class ExecutionOptions:
    """The options that do not affect any run's plan."""

    workers: int | None
    address: str | None
    format: str
    force: bool

    def __post_init__(self) -> None:
        Settings(workers=self.workers, address=self.address)
        require_format(self.format)

    def workers_for(self, runs: int) -> int:
        """A cluster or the caller's own Ray never grants more CPUs than it has, so it needs no cap here."""
        if is_cluster(self.address) or (self.workers is not None and session_is_open()):
            return min(runs, self.workers or runs)
        cores = usable_cores()
        if self.workers is not None and self.workers > cores:
            message = f"workers (--workers) is {self.workers}, but each run needs a core: using {cores}."
            warnings.warn(message, PoprayWarning, stacklevel=2)
        return min(runs, cores, self.workers or cores)


def run_experiment(
    design: Design, out: Location, options: ExecutionOptions, callback: ExperimentCallback
) -> Experiment:
    began, folder = time.monotonic(), ExperimentFolder(out)
    folder.manifest()  # so that another kind of folder is refused before the instances are read
    inputs = load_inputs(design)
    with locked_index(folder, inputs.manifest, options.force, design.finished_on_client) as index:
        if index.unverified:
            message = (
                f"{out} holds runs from an older popray, which did not record their code and arguments. "
                "They are reused, and from now on a change is noticed. If there was one, use another folder."
            )
            warnings.warn(message, PoprayWarning, stacklevel=2)
        with folder.reporting_write_errors():
            _initialise_folder(design, inputs, index)
            _ExperimentRunner(design, inputs, index, options, callback, began).run()
            return write_results(index)


def _initialise_folder(design: Design, inputs: ExperimentInputs, index: RunIndex) -> None:
    folder, command, writers = index.folder, f"popray experiment (version {__version__})", {}
    for name, given in design.instances.items():
        if isinstance(given, Location) or not isinstance(inputs.instances[name], Instance):
            continue
        source = inputs.manifest["instances"][name]["source"] = str(folder.at(instance_path(name)))
        instance = inputs.instances[name] = replace(inputs.instances[name], source=source)
        writers[name] = partial(write_generated, instance, format="parquet", force=True, command=command)
    folder.initialise(inputs.manifest, index.outdated, writers)


class _ExperimentRunner:
    """The scheduler's client: it builds each job, saves each result and reports progress."""

    def __init__(
        self,
        design: Design,
        inputs: ExperimentInputs,
        index: RunIndex,
        options: ExecutionOptions,
        callback: ExperimentCallback,
        began: float,
    ) -> None:
        self._design, self._inputs, self._index, self._options = design, inputs, index, options
        self._callback, self._began, self._folder = callback, began, index.folder
        self._starts: dict[str, tasks.Arrays | None] = {}
        self._next_refresh = 0.0
        index.errors.clear()  # those runs are tried again
        self._runs = _pending_runs(index)
        self._estimator = RemainingTimeEstimator(index.manifest, self._runs)
        for run, figures in index.finished.items():
            self._estimator.record_duration(run, figures["seconds"])
        self._scheduler = Scheduler(self, self._runs)

    def run(self) -> None:
        with suppress(KeyboardInterrupt):  # the finished runs still get their tables
            if self._runs:
                self._run_on_pool()
        self._report("summarising")

    def job_for(self, task: Task) -> Job:
        if not isinstance(task, RunKey):
            return Job(tasks.run_task, partial(tasks.build_start, self._inputs.instances[task]))
        setting, options = self._design.settings[task.setting], self._options
        problem = self._inputs.built.get(task[:2], self._inputs.instances[task.instance])
        run = tasks.RunTask(
            problem,
            replace(setting.values, seed=task.seed),
            self._inputs.plans.get((task.instance, task.setting)),
            self._starts[task.instance] if setting.start == HNH else None,
        )
        is_safe = setting.values.optimiser is None and (
            isinstance(problem, Instance) or is_known_safe(problem)
        )
        isolated = not is_safe and Settings(workers=options.workers, address=options.address).isolates
        return Job(tasks.run_task, run, isolated=isolated)

    def lacks_start(self, run: RunKey) -> bool:
        if self._design.settings[run.setting].start != HNH:
            return False
        if run.instance not in self._starts:
            self._starts[run.instance] = self._saved_start(run.instance)
        return self._starts[run.instance] is None

    def on_success(self, task: Task, result: Any) -> None:
        if not isinstance(task, RunKey):
            self._starts[task] = result
            with self._folder.writing(start_path(task)) as file:
                write_checkpoint(Snapshot({"instance": self._fingerprint(task)}, result), file)
            return
        if isinstance(recipe := self._inputs.instances[task.instance], Recipe):
            described = self._index.manifest["instances"][task.instance]
            origin = recipe.origin(self._design.settings[task.setting].parameters)
            result = replace(result, origin=origin, best_known=described["best_known"])
        label = label_of(self._index.manifest, task)
        self._index.add_finished(task, self._folder.save(task, result, label, self._options.format))
        self._estimator.record_duration(task, result.seconds)
        self._on_run_ended(task)

    def on_failure(self, run: RunKey, error: str) -> None:
        if "Traceback" in error and not any("Traceback" in other for other in self._index.errors.values()):
            message = f"A run on {run.instance} failed. Each failed run's error is saved beside it.\n{error}"
            warnings.warn(message, PoprayWarning, stacklevel=2)
        self._folder.save_error(run, error)
        self._index.errors[run] = error
        self._on_run_ended(run)

    def _run_on_pool(self) -> None:
        address, workers = self._options.address, self._options.workers_for(len(self._runs))
        has_cdn = any(isinstance(problem, Instance) for problem in self._inputs.instances.values())
        prepare = tasks.prepare if has_cdn else None
        optimisers = [setting.values.optimiser for setting in self._design.settings.values()]
        code = *self._inputs.instances.values(), *self._inputs.built.values(), *optimisers
        modules = modules_behind(code) if is_cluster(address) else []
        with open_pool(
            workers, prepare=prepare, patience=0.0, address=address, wait=math.inf, modules=modules
        ) as pool:
            if has_cdn and address is None:
                ensure_compiled(lambda: self._report("compiling"))
                if workers == 1:
                    tasks.prepare()

            def report() -> bool:
                ready = pool.room or self._scheduler.busy
                return self._report("running" if ready else "starting", pool.workers if ready else workers)

            self._scheduler.run(pool, report)

    def _on_run_ended(self, run: RunKey) -> None:
        self._estimator.mark_ended(run)
        if (began := time.monotonic()) >= self._next_refresh:
            write_runs_table(self._index)
            self._next_refresh = began + max(_REFRESH_SECONDS, 100 * (time.monotonic() - began))

    def _report(self, phase: str, workers: int = 1) -> bool:
        index, running = self._index, self._scheduler.running if phase == "running" else {}
        progress = ExperimentProgress(
            phase=phase,
            seconds=time.monotonic() - self._began,
            done=len(index.finished) + index.count_on_client,
            failed=len(index.errors),
            running=len(running),
            left=index.pending - len(running),
            seconds_left=self._estimator.seconds_left(running, workers) if phase == "running" else None,
        )
        return bool(self._callback(progress))

    def _saved_start(self, instance: str) -> tasks.Arrays | None:
        path = start_path(instance)
        if not self._folder.has(path):
            return None
        with suppress(InputError), local_copy(self._folder.at(path.parent), [path.name]) as local:
            saved = CheckpointFile(local / path.name).load()
            if saved is not None and saved.values.get("instance") == self._fingerprint(instance):
                return saved.arrays
        return None

    def _fingerprint(self, instance: str) -> str:
        return self._index.manifest["instances"][instance]["fingerprint"]


def _pending_runs(index: RunIndex) -> list[RunKey]:
    """The unfinished runs, seed by seed, with the largest instances first within a seed.

    An experiment that is stopped early is then a complete one with fewer seeds.
    """
    missing = [run for run in index.runs if run not in index.finished]
    seed_rank = {seed: rank for rank, seed in enumerate(dict.fromkeys(run.seed for run in index.runs))}
    return sorted(
        missing, key=lambda run: (seed_rank[run.seed], -size_of(index.manifest["instances"][run.instance]))
    )
