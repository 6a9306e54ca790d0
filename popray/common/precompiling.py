"""Filling the cache of machine code before a run, once for each machine and on several cores."""

import gc
import hashlib
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from popray.common.compiled import cache_folder, shares_compiling, source_hash
from popray.common.cores import usable_cores
from popray.common.locks import lock_if_possible

Exercise = Callable[[], object]
"""A function that calls some kernels on a very small input."""

_LARGE_FRAME = 2**17  # pointers
_HELPER = f"import sys; sys.path.insert(0, sys.argv[1]); import {__name__} as it; it.assist(*sys.argv[2:])"


def compile_once(module: str, exercises: Sequence[Exercise], notify: Callable[[], object]) -> None:
    """Have one process on this machine compile what the exercises call, while the others wait for it.

    All exercises but the first must be functions of `module`. Where there are cores for it, helper processes
    run those meanwhile. `notify` is called first if there is compiling to do or to wait for.
    """
    from llvmlite.binding import get_host_cpu_name

    place = f"{get_host_cpu_name()} {sys.version_info[:2]} {[exercise.__name__ for exercise in exercises]}"
    done = cache_folder() / f"{source_hash(module)}-{hashlib.sha256(place.encode()).hexdigest()[:12]}.done"
    if done.exists():
        return
    notify()
    with lock_if_possible(done.with_suffix(".lock")), ExitStack() as stack:
        if done.exists():
            return
        for exercise in exercises[1 : usable_cores()]:
            with suppress(OSError):  # this process runs every exercise anyway
                stack.enter_context(_helper(module, exercise))
        for exercise in exercises:
            _run(exercise)
        done.touch()


def assist(module: str, exercise: str) -> None:
    """The work of a helper process."""
    _run(getattr(importlib.import_module(module), exercise))


def _run(exercise: Exercise) -> None:
    sharing, was_collecting = shares_compiling.set(True), gc.isenabled()
    gc.disable()  # numba makes so many objects that collecting them takes a tenth of its time
    try:
        _call_in_large_frame(exercise)
    finally:
        shares_compiling.reset(sharing)
        if was_collecting:
            gc.enable()


def _call_in_large_frame(exercise: Exercise) -> None:
    """CPython keeps its frames in chunks of 16 KB, and maps and unmaps one whenever calls cross a border.

    That takes a sixth of numba's time, whose calls are deep. A frame of just over 1 MB gets a chunk of 2 MB,
    and all the calls below it fit into the rest.
    """

    def call() -> None:
        exercise()

    call.__code__ = call.__code__.replace(co_stacksize=_LARGE_FRAME)
    call()


@contextmanager
def _helper(module: str, exercise: Exercise) -> Iterator[None]:
    command = [sys.executable, "-P", "-c", _HELPER, str(Path(__file__).parents[2]), module, exercise.__name__]
    environment, nothing = os.environ | {"POPRAY_CACHE_DIR": str(cache_folder())}, subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing, env=environment) as process:
        try:
            yield
        finally:
            process.kill()
