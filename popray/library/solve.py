"""`popray.solve`: one run on a CDN instance."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Plan
from popray.errors import InputError
from popray.io.folders.uris import PathLike
from popray.io.instance.files import as_instance
from popray.popmusic.progress import Progress
from popray.solving.cdn.result import Result
from popray.solving.cdn.runner import run
from popray.solving.cdn.shared_workers import Workers
from popray.solving.context import RunContext
from popray.solving.settings import Settings


def solve(
    instance: Instance | PathLike,
    *,
    start: Plan | PathLike | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    pool: Workers | None = None,
    **settings: Any,
) -> Result:
    """Find a cheap plan for an instance. `settings` are the flags of `popray solve`, such as `time_limit`.

    The result is never dearer than `start`, a valid plan to begin from. `callback` is called with each
    gain, and stops the run by returning True. With `checkpoint`, the run keeps its state in that file,
    and with `resume` it goes on from there. With `pool`, it uses workers that have been started already.
    """
    began = time.monotonic()
    Settings.of(settings)  # so that a bad one is refused before anything is read
    if pool is not None:
        if not isinstance(pool, Workers) or settings.get("workers") or settings.get("address"):
            raise InputError("pool must be a popray.Workers, and takes the place of workers and address.")
        settings |= {"workers": pool.workers, "address": pool.address}
    instance = as_instance(instance)
    context = RunContext.for_library_call(
        settings, began, callback, checkpoint, resume, partial(fingerprint, instance)
    )
    return run(instance, context, start=start, shared=pool)
