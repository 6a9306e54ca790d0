import random
import threading

import numpy as np
import pytest

import popray
from tests.guide import CITIES, Tour, one_swap


def test_the_built_in_problems_and_the_guides_pass():
    instance = popray.generate(8, seed=1, periods=6, requests_per_server=20)
    scattered = popray.PMedian(CITIES, 12, budget=popray.Budget(deadline=0.0))
    checks = [
        popray.check_problem(instance, r=3, rounds=3),
        popray.check_problem(scattered, r=4),
        popray.check_problem(Tour(CITIES), rounds=3),
    ]
    assert [check.faults for check in checks] == [{}] * 3
    assert popray.check_problem(instance, optimiser=one_swap).faults.keys() <= {"untested"}


class Boasts(Tour):
    def merge(self, change):
        return 2 * super().merge(change)


class CooksTheBooks(Tour):
    def merge(self, change):
        self.order[change[0]] = change[1]
        self.cost -= 0.01
        return 0.01


class KeepsWhatItRefuses(Tour):
    def merge(self, change):
        gain = super().merge(change)
        self.order = self.order if gain else self.order[::-1]
        return gain


class ExtractTurnsTheTour(Tour):
    def extract(self, parts):
        self.order = np.roll(self.order, 1)
        return super().extract(parts)


class SharesAView(Tour):
    def extract(self, parts):
        return *super().extract(parts), self.order

    @staticmethod
    def optimiser(subproblem, generator, budget):
        generator.shuffle(subproblem[3])


class OwnChance(Tour):
    @staticmethod
    def optimiser(subproblem, generator, budget):
        generator.random()
        return Tour.optimiser(subproblem, np.random.default_rng(), budget)


class GlobalChance(Tour):
    @staticmethod
    def optimiser(subproblem, generator, budget):
        random.random()
        return Tour.optimiser(subproblem, generator, budget)


class FixedSeed(Tour):
    @staticmethod
    def optimiser(subproblem, generator, budget):
        return Tour.optimiser(subproblem, np.random.default_rng(0), budget)


class Method(Tour):
    def optimiser(self, *arguments):
        return Tour.optimiser(*arguments)


class ForgetsTheSeed(Tour):
    def nearest(self, seed_part, count):
        return super().nearest(seed_part, count)[1:]


class HoldsALock(Tour):
    def extract(self, parts):
        return threading.Lock()


class Idle(Tour):
    optimiser = staticmethod(lambda subproblem, generator, budget: generator.random() and None)


@pytest.mark.parametrize(
    ("kind", "rule", "words"),
    [
        (Boasts, "gain", "but the cost fell by"),
        (CooksTheBooks, "gain", "saved and restored"),
        (KeepsWhatItRefuses, "merge", "but changed the master"),
        (ExtractTurnsTheTour, "extract", "changed the master"),
        (SharesAView, "optimiser", "changed the master"),
        (OwnChance, "generator", "different changes"),
        (GlobalChance, "generator", "draws from random"),
        (FixedSeed, "generator", "never drew"),
        (Method, "optimiser", "staticmethod"),
        (ForgetsTheSeed, "nearest", "must begin with"),
        (HoldsALock, "pickle", "lock"),
        (Idle, "untested", "nothing gained"),
        (lambda cities: object(), "members", "nearest, extract"),
    ],
)
def test_a_broken_problem_is_told_its_fault(kind, rule, words):
    check = popray.check_problem(kind(CITIES), rounds=1)
    assert not check
    assert list(check.faults) == [rule]
    assert words in repr(check)


def test_the_check_leaves_the_problem_alone_and_allows_an_optimiser_without_chance():
    problem = FixedSeed(CITIES)
    assert popray.check_problem(problem, rounds=1, random=False)
    assert problem.cost == Tour(CITIES).cost
