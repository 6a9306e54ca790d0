"""The pool on a cluster, which never works on this machine without saying so."""

import time
import warnings
from collections.abc import Callable
from queue import Empty

from popray.errors import PoprayError, PoprayWarning
from popray.popmusic.pool import Outcome
from popray.runtime.hybrid import HybridPool
from popray.runtime.messages import Crew, Failed, Report

JOINING_SECONDS = 60.0  # only a head that takes connections and never answers takes this long
WAITING_SECONDS = 30.0  # for an actor, before this process does the work meanwhile


class ClusterPool(HybridPool):
    def __init__(self, start_crew: Callable[[Report], Crew], long_jobs: bool = False) -> None:
        super().__init__(start_crew, long_jobs)
        self._has_had_actors = False
        self._alone_since = time.monotonic()
        self._may_work_here = False

    def join(self) -> None:
        """Returns once the cluster has let us in, which may be long before it has a CPU for us."""
        self._start(0.0)
        try:
            news = self._news.get(timeout=JOINING_SECONDS)
        except Empty:
            news = Failed("The Ray cluster does not answer. Check it with `ray status`.")
        if isinstance(news, Failed):
            raise PoprayError(news.cause)
        self._hear(news)
        self._alone_since = time.monotonic()

    @property
    def room(self) -> int:
        return super().room if self._actors or self._may_work_here else 0

    def collect(self, timeout: float) -> list[Outcome]:
        outcomes = super().collect(min(timeout, WAITING_SECONDS))
        if self._actors:
            self._has_had_actors, self._may_work_here = True, False
            self._alone_since = time.monotonic()
        elif not self._may_work_here and time.monotonic() - self._alone_since >= WAITING_SECONDS:
            self._may_work_here = True
            meanwhile = "waits" if self._long_jobs else "works"
            warnings.warn(
                f"No worker on the Ray cluster has been ready for {WAITING_SECONDS:.0f} s, so this process "
                f"{meanwhile} until one is. A new node first compiles the search; "
                "`ray status` shows free CPUs.",
                PoprayWarning,
                stacklevel=2,
            )
        return outcomes

    def _announce(self, cause: str) -> None:
        if "Failed to connect to GCS" in cause:  # Ray's last words run to a paragraph
            cause = "its head no longer answers"
        elif not self._has_had_actors:
            raise PoprayError(
                f"No worker could start on the Ray cluster: {cause}. Its nodes need popray's dependencies, "
                "in the versions that this machine has."
            )
        self._may_work_here = True
        warnings.warn(
            f"The Ray cluster can no longer be used ({cause}), so the run goes on in one process.",
            PoprayWarning,
            stacklevel=5,
        )
