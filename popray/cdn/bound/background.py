"""Running the ascent in a thread, so that the caller can search meanwhile and can always stop on time.

Listing the round trips of a very large network takes many seconds, and cannot be interrupted.
"""

import threading

from popray.cdn.bound.ascent import Ascent
from popray.cdn.model.instance import Instance
from popray.common.budget import Budget, CancellableBudget

_POLL_SECONDS = 0.1  # on some platforms Ctrl-C does not interrupt a wait
_LAST_WAIT = 0.3  # seconds for a cancelled ascent to notice; its value can be read without that


class BackgroundAscent:
    def __init__(self, instance: Instance, budget: Budget) -> None:
        self._budget = CancellableBudget(deadline=budget.deadline)
        self.ascent = Ascent(instance, self._budget)
        self.error: Exception | None = None
        self._over = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, name="popray-bound", daemon=True).start()

    def wait(self) -> None:
        """Until the bound converges or time is up."""
        while not self._budget.expired and not self._over.wait(_POLL_SECONDS):
            pass

    def stop(self) -> None:
        self._budget.cancel()
        self._over.wait(_LAST_WAIT)

    def _run(self) -> None:
        try:
            self.ascent.run()
        except Exception as error:
            self.error = error
        finally:
            self._over.set()
