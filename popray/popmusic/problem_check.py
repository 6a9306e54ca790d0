"""Testing a `Problem` against what the driver relies on, with a message for each fault."""

import math
import pickle
import random
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from popray.common.budget import Budget
from popray.errors import InputError
from popray.popmusic.parts import Parts
from popray.popmusic.pool import Optimiser
from popray.popmusic.problem import Problem, digest_of, missing_members, saved_copy

_OVERRUN = 5.0  # seconds past a deadline
_REPEATS = 3  # of one subproblem with one random seed


@dataclass(frozen=True)
class ProblemCheck:
    """What `check_problem` found; true if nothing. `faults` maps each broken rule's name to a sentence."""

    faults: dict[str, str]
    subproblems: int
    gains: int

    def __bool__(self) -> bool:
        return not self.faults

    def __repr__(self) -> str:
        found = [f"  {rule}: {fault}" for rule, fault in self.faults.items()]
        tried = f"{self.subproblems} subproblems, {self.gains} of which gained"
        return "\n".join([f"{len(found) or 'No'} fault{'s' * (len(found) > 1)} in {tried}.", *found])


class _Broken(Exception):
    """The problem has a fault that makes further tests meaningless."""


class ProblemChecker:
    """Acts as the driver on a copy of the problem, with two subproblems in flight where they fit."""

    def __init__(
        self, problem: Problem, optimiser: Optimiser | None, pack: Callable[[Any], bytes], seed: int
    ) -> None:
        self._given, self._optimiser, self._pack = problem, optimiser, pack
        self._generator = np.random.default_rng(seed)
        self._faults: dict[str, str] = {}
        self._subproblems = self._gains = 0
        self._has_drawn = False

    def run(self, r: int, rounds: int, is_random: bool) -> ProblemCheck:
        with suppress(_Broken):
            self._begin()
            for _ in range(rounds):
                self._round(r)
            self._try_deadline(r)
            if is_random and not self._has_drawn:
                self._fault(
                    "generator",
                    "the optimiser never drew from its generator, so every seed and every round repeats "
                    "the same search. Draw from it, or pass random=False if it needs no randomness.",
                )
            if not self._gains:
                self._fault(
                    "untested", "nothing gained, so merge was not tried. Start from a worse solution."
                )
        return ProblemCheck(self._faults, self._subproblems, self._gains)

    def _begin(self) -> None:
        if missing := missing_members(self._given):
            self._give_up("members", f"it lacks {', '.join(missing)}.")
        with self._calling("pickling the problem, as an experiment does,", "pickle"):
            self._problem, self._restored = self._copy(self._given), self._copy(self._given)
        problem, self._parts = self._problem, Parts(self._problem)
        are_parts = isinstance(problem.parts, Integral | Collection) and len(self._parts) > 0
        if not (are_parts and _is_finite(problem.cost)):
            self._give_up(
                "members", "parts must be a whole number above 0, or their numbers, and cost a finite number."
            )
        with self._calling("save"):
            if any(array.dtype.hasobject for array in saved_copy(problem).values()):
                self._give_up("save", "save gave Python objects. A checkpoint holds only plain numpy arrays.")
        self._optimiser = self._optimiser or problem.optimiser
        if getattr(self._optimiser, "__self__", None) is problem:
            self._fault(
                "optimiser",
                "it is a method, so each job would carry the whole problem. Make it a staticmethod.",
            )
        self._compare_restored("as it was given")

    def _round(self, r: int) -> None:
        first = self._neighbourhood(r)
        second = [part for part in self._neighbourhood(r) if part not in first]
        subproblems = [self._extract(parts) for parts in (first, second) if parts]
        packed = [self._pack(subproblem) for subproblem in subproblems]
        changes = [self._optimise(pickle.loads(pickled)) for pickled in packed]
        for change, parts in zip(changes, (first, second), strict=False):
            if change is not None:
                self._merge(self._copy(change), parts, "")
                left = [part for part in parts if part in self._parts.numbers]
                self._merge(change, left, " when the same change came a second time")
        if packed != [self._pack(subproblem) for subproblem in subproblems]:
            self._fault("extract", "a subproblem changed with the master. Give it copies, and not views.")

    def _neighbourhood(self, r: int) -> Sequence[int]:
        listed = self._parts.listed()
        seed = listed[int(self._generator.integers(len(listed)))]
        with self._calling("nearest"), self._leaving_the_master("nearest"):
            r = r if self._parts.size_of is None else len(self._parts.nearest(seed, r))
            parts = list(self._problem.nearest(seed, r))
        are_parts = all(isinstance(part, Integral) and int(part) in listed for part in parts)
        if not (are_parts and parts[:1] == [seed] and len(set(parts)) == len(parts) <= max(r, 2)):
            self._give_up(
                "nearest",
                f"nearest({seed}, {r}) gave {parts[:12]}. It must begin with {seed}, and have at most {r} "
                "different parts, which must exist.",
            )
        return [int(part) for part in parts]

    def _extract(self, parts: Sequence[int]) -> Any:
        with self._calling("extract"), self._leaving_the_master("extract"):
            subproblem, scratch = self._problem.extract(parts), self._problem.extract(parts)
        with self._calling("pickling the optimiser and its subproblem", "pickle"):
            self._copy((self._optimiser, subproblem))
        # In one process, an optimiser gets the very object that `extract` made.
        with self._leaving_the_master("optimiser", "the optimiser, through what extract gave it,"):
            self._search(scratch, 0, Budget())
        return subproblem

    def _optimise(self, subproblem: Any) -> Any:
        seed = int(self._generator.integers(2**32))
        changes = [self._search(self._copy(subproblem), seed, Budget()) for _ in range(_REPEATS)]
        self._subproblems += 1
        if len({self._effect_of(change) for change in changes}) > 1:
            self._fault(
                "generator",
                "one subproblem and one seed gave different changes: the optimiser has its own randomness, "
                "clock or state. Use only the generator that it is given.",
            )
        return changes[0]

    def _search(self, subproblem: Any, seed: int, budget: Budget) -> Any:
        assert self._optimiser is not None
        generator, shared = np.random.default_rng(seed), _global_random_state()
        with self._calling("the optimiser", "optimiser"):
            change = self._optimiser(subproblem, generator, budget)
        unused = np.random.default_rng(seed).bit_generator.state
        spawned = getattr(generator.bit_generator.seed_seq, "n_children_spawned", 0)
        self._has_drawn |= generator.bit_generator.state != unused or spawned > 0
        if _global_random_state() != shared:
            self._fault(
                "generator", "the optimiser draws from random or np.random. Use the generator it is given."
            )
        with self._calling("pickling a change", "pickle"):
            return self._copy(change)

    def _effect_of(self, change: Any) -> str | None:
        if change is None:
            return None
        with self._calling("merge"):
            self._restored.restore(saved_copy(self._problem))
            self._restored.merge(self._copy(change))
        return digest_of(self._restored)

    def _merge(self, change: Any, parts: Sequence[int], when: str) -> None:
        problem = self._problem
        cost, before = problem.cost, digest_of(problem)
        with self._calling("merge"):
            try:
                gain = self._parts.merge(change, parts).gain
            except InputError as error:
                self._give_up("merge", str(error))
        if not _is_finite(gain) or gain < 0:
            self._give_up("merge", f"it returned {gain!r}{when}. Return the gain, or 0 for a refused change.")
        if not _is_close(cost - gain, problem.cost, cost):
            self._give_up(
                "gain", f"merge reported {gain:.9g}{when}, but the cost fell by {cost - problem.cost:.9g}."
            )
        if gain == 0 and digest_of(problem) != before:
            self._fault("merge", f"it returned 0{when}, but changed the master. Undo a refused change.")
        self._gains += gain > 0 and not when
        self._compare_restored(f"after merge reported a gain of {gain:.9g}{when}")

    def _compare_restored(self, when: str) -> None:
        with self._calling("restore"):
            self._restored.restore(saved_copy(self._problem))
        if Parts(self._restored).listed() != self._parts.listed():
            self._give_up("restore", f"{when}, save and restore change the parts' numbers. Save those too.")
        if not _is_close(self._restored.cost, self._problem.cost, self._problem.cost):
            self._give_up(
                "gain",
                f"{when}, the cost is {self._problem.cost:.9g}; saved and restored, it is "
                f"{self._restored.cost:.9g}. Either the cost is false, or restore misses something. "
                "Price each change on the master as it is at the merge: others may have been merged since "
                "the extract.",
            )

    def _try_deadline(self, r: int) -> None:
        subproblem, began = self._problem.extract(self._neighbourhood(r)), time.monotonic()
        self._search(subproblem, 0, Budget(effort=8.0, deadline=began))
        if (seconds := time.monotonic() - began) > _OVERRUN:
            self._fault(
                "budget", f"the optimiser ran {seconds:.0f} s past its deadline. Stop on budget.expired."
            )

    def _copy(self, value: Any) -> Any:
        return pickle.loads(self._pack(value))

    def _fault(self, rule: str, text: str) -> None:
        self._faults.setdefault(rule, text)

    def _give_up(self, rule: str, text: str) -> None:
        self._fault(rule, text)
        raise _Broken

    @contextmanager
    def _leaving_the_master(self, rule: str, who: str | None = None) -> Iterator[None]:
        before = digest_of(self._problem)
        yield
        if digest_of(self._problem) != before:
            self._give_up(rule, f"{who or rule} changed the master, which only merge may do. Work on a copy.")

    @contextmanager
    def _calling(self, what: str, rule: str | None = None) -> Iterator[None]:
        try:
            yield
        except _Broken:
            raise
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            self._give_up(rule or what, f"{what} raised {error!r}, at {place.filename}, line {place.lineno}.")


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_close(one: float, other: float, scale: float) -> bool:
    return abs(one - other) <= 1e-7 * abs(scale) + 1e-9


def _global_random_state() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))
