"""scenarios.py NAME [ARGUMENT...]: uses the test cluster from one of its machines."""

import json
import os
import signal
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from popray import PoprayError
from popray.workers import open_pool


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def freeze(*_):
    os.kill(os.getpid(), signal.SIGSTOP)


def await_power_cut(*_):
    Path(os.environ["TMPDIR"], "doomed").touch()  # the test kills the node on which it finds this
    time.sleep(1000)


class TroubledPool:
    """Turns certain jobs, counted from 1, into faults, and waits wherever a run must have both workers."""

    def __init__(self, pool, faults, full_strength):
        self._pool, self._held, self._away, self._submitted = pool, [], set(), 0
        self._faults, self._full_strength = faults, full_strength

    def __getattr__(self, name):
        return getattr(self._pool, name)

    def submit(self, job):
        self._submitted += 1
        while self._submitted in self._full_strength and (self._away or self._pool.workers < 2):
            self._held = self.collect(1.0)
        self._away.add(job.number)
        self._pool.submit(replace(job, optimiser=self._faults.get(self._submitted, job.optimiser)))

    def collect(self, timeout):
        outcomes, self._held = self._held + self._pool.collect(timeout), []
        self._away -= {outcome.number for outcome in outcomes}
        return outcomes


def process_state():
    return dict(os.environ), [signal.getsignal(number) for number in signal.valid_signals()]


def troubled(*words):
    """The command line, with faults on the way."""
    import popray.cli
    import popray.experiments.runner
    import popray.solving.cdn.runner

    module, *trouble = {
        "solve": (
            popray.solving.cdn.runner,
            {2: die, 8: die, 16: freeze, 17: await_power_cut},
            (1, 4, 16, 18),
        ),
        "experiment": (popray.experiments.runner, {3: await_power_cut}, (1,)),
    }[words[0]]

    @contextmanager
    def open_troubled_pool(*arguments, **options):
        before = process_state()
        with open_pool(*arguments, **options) as pool:
            yield TroubledPool(pool, *trouble)
        assert process_state() == before
        assert "ray" not in sys.modules

    module.open_pool = open_troubled_pool
    sys.exit(popray.cli.main(list(words)))


def refusals(cases):
    """What each attempt to join is told. A case is an address and changes to the environment."""
    told, usual = {}, dict(os.environ)
    for name, (address, changes) in json.loads(cases).items():
        os.environ.clear()
        os.environ.update({key: value for key, value in (usual | changes).items() if value is not None})
        try:
            with open_pool(1, address=address):
                told[name] = "let in"
        except PoprayError as error:
            told[name] = str(error)
    print(json.dumps(told))


if __name__ == "__main__":
    assert os.environ.get("POPRAY_TEST_NETWORK") == "bridge", "run this on the test cluster"
    globals()[sys.argv[1]](*sys.argv[2:])
