"""A problem whose gains are scripted, and a pool that answers in any order."""

import math
import random
import time
from collections import Counter

from popray.popmusic.driver import Driver
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.pool import Outcome
from popray.popmusic.portfolio import Strategy

FAST = (Strategy(settles=math.inf),)


class Ring:
    """Parts on a ring. A seed gains 1 as many times as `gains` says; `conflicts` refuses its first merges."""

    def __init__(self, parts, gains=(), conflicts=()):
        self.parts, self.cost = parts, 1000.0
        self.gains, self.conflicts = Counter(gains), Counter(conflicts)
        self.extracted = []

    def nearest(self, seed_part, count):
        steps = sorted(range(-self.parts, self.parts), key=lambda step: (abs(step), -step))
        return list(dict.fromkeys((seed_part + step) % self.parts for step in steps))[:count]

    def extract(self, parts):
        self.extracted.append(list(parts))
        return list(parts)

    def optimiser(self, parts, generator, budget):
        return parts if self.gains[parts[0]] > 0 else None

    def merge(self, parts):
        if self.conflicts[parts[0]] > 0:
            self.conflicts[parts[0]] -= 1
            return 0.0
        self.gains[parts[0]] -= 1
        self.cost -= 1
        return 1.0

    @property
    def seeds(self):
        return [parts[0] for parts in self.extracted]


class ShuffledPool:
    """Each `collect` ends one job, drawn at random. Those in `lose`, counted from 1, kill their worker."""

    def __init__(self, workers=1, seed=0, lose=()):
        self.workers, self.lose, self.rng = workers, lose, random.Random(seed)
        self.running, self.submitted = [], []
        self.waits = []  # for each `collect`, the parts of each running job

    @property
    def room(self):
        return self.workers - len(self.running)

    def submit(self, job):
        assert self.room > 0
        self.running.append(job)
        self.submitted.append(job)

    def collect(self, timeout):
        assert self.running, "the driver waits for nothing"
        self.waits.append([job.subproblem for job in self.running])
        job = self.running.pop(self.choose())
        is_lost = any(job is doomed for place in self.lose for doomed in self.submitted[place - 1 : place])
        return [Outcome(job.number, "toy", 0.0, lost=True) if is_lost else job.run("toy")]

    def choose(self):
        return self.rng.randrange(len(self.running))


def driver_for(problem, watch=lambda progress: None, *, size=3, **rules):
    return Driver(problem, DriverSettings(size=size, largest=2 * size, **rules), time.monotonic(), watch)
