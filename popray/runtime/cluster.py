"""The pool for a Ray cluster. It runs jobs in this process only after a warning."""

import time
import warnings
from collections.abc import Callable
from queue import Empty

from popray.errors import PoprayError, PoprayWarning
from popray.popmusic.pool import Outcome
from popray.runtime.messages import ActorGroup, EventCallback, GroupFailed
from popray.runtime.ray_pool import RayPool

CONNECT_TIMEOUT_SECONDS = 60.0  # reached only if the head accepts connections but never answers
FALLBACK_AFTER_SECONDS = 30.0  # with no actor for this long, jobs run in this process


class ClusterPool(RayPool):
    def __init__(self, start_group: Callable[[EventCallback], ActorGroup], long_jobs: bool = False) -> None:
        super().__init__(start_group, long_jobs)
        self._has_had_actors = False
        self._no_actors_since = time.monotonic()
        self._may_run_in_process = False

    def join(self) -> None:
        """Wait until the cluster accepts the connection, which may be long before it has a free CPU."""
        self._start(0.0)
        try:
            event = self._events.get(timeout=CONNECT_TIMEOUT_SECONDS)
        except Empty:
            event = GroupFailed("The Ray cluster does not answer. Check it with `ray status`.")
        if isinstance(event, GroupFailed):
            raise PoprayError(event.cause)
        self._handle_event(event)
        self._no_actors_since = time.monotonic()

    @property
    def room(self) -> int:
        return super().room if self._actors or self._may_run_in_process else 0

    def collect(self, timeout: float) -> list[Outcome]:
        outcomes = super().collect(min(timeout, FALLBACK_AFTER_SECONDS))
        if self._actors:
            self._has_had_actors, self._may_run_in_process = True, False
            self._no_actors_since = time.monotonic()
        elif (
            not self._may_run_in_process
            and time.monotonic() - self._no_actors_since >= FALLBACK_AFTER_SECONDS
        ):
            self._may_run_in_process = True
            verb = "waits" if self._long_jobs else "works"
            warnings.warn(
                f"No worker on the Ray cluster has been ready for {FALLBACK_AFTER_SECONDS:.0f} s, so this "
                f"process {verb} until one is. A new node first compiles the search; "
                "`ray status` shows free CPUs.",
                PoprayWarning,
                stacklevel=2,
            )
        return outcomes

    def _report_failure(self, cause: str) -> None:
        if "Failed to connect to GCS" in cause:  # Ray's own message is a whole paragraph
            cause = "its head no longer answers"
        elif not self._has_had_actors:
            raise PoprayError(
                f"No worker could start on the Ray cluster: {cause}. Its nodes need popray's dependencies, "
                "in the versions that this machine has."
            )
        self._may_run_in_process = True
        warnings.warn(
            f"The Ray cluster can no longer be used ({cause}), so the run continues in one process.",
            PoprayWarning,
            stacklevel=5,
        )
