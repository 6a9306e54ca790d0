"""The settings of one run. `docs/commands.md` describes each."""

import difflib
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from popray.common.arguments import checked_number, refusal, require_choice
from popray.common.budget import Budget
from popray.errors import InputError
from popray.popmusic.driver_settings import DriverSettings
from popray.solving.function_names import name_of

METHODS = ("popmusic", "ilsam", "hnh", "lru")
PRESETS = ("paper",)
VARIANTS = ("classic", "fast", "slow")

_ADDRESS = re.compile(r"auto|local|([\w.-]+|\[[\w:]+\]):\d+")
_R_RULE = re.compile(r"(?:(\d{1,6}(?:\.\d+)?)\*)?(n|sqrt\(n\)|log\(n\))")
_GROWTH: dict[str, Callable[[float], float]] = {"n": float, "sqrt(n)": math.sqrt, "log(n)": math.log2}
_LIMITS: dict[str, dict[str, Any]] = {
    **{name: {} for name in ("time_limit", "subproblems_per_part", "subproblem_seconds")},
    **{name: {"whole": True} for name in ("max_subproblems", "seed")},
    **{name: {"whole": True, "low": 1} for name in ("workers", "r", "iterations", "shards")},
    "least_gain": {"high": 1},
}


@dataclass(frozen=True)
class Settings:
    time_limit: float | None = None
    max_subproblems: int | None = None
    seed: int = 0
    workers: int | None = None
    address: str | None = None
    method: str = "popmusic"
    preset: str | None = None
    r: int | None = None
    iterations: int | None = None
    bound: bool = False
    deterministic: bool = False
    variant: str | None = None
    r_rule: str | None = None
    far_part: bool = False
    subproblems_per_part: float | None = None
    least_gain: float | None = None
    shards: int | None = None
    subproblem_seconds: float | None = None
    optimiser: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            if (value := getattr(self, name)) is not None or name == "seed":
                object.__setattr__(self, name, checked_number(name, value, **limits))
        if self.address is not None and not _ADDRESS.fullmatch(str(self.address)):
            raise InputError(  # without the value: a URL can hold a password
                "address (--address) must be auto, local, or the head's HOST:PORT as `ray start` printed it. "
                "For a dashboard's URL, use `popray submit`."
            )
        require_choice("method", self.method, METHODS)
        require_choice("preset", self.preset, (None, *PRESETS))
        require_choice("variant", self.variant, (None, *VARIANTS))
        if self.optimiser is not None and not callable(self.optimiser):
            raise InputError(f"optimiser is {self.optimiser!r}. Give a function, from Python.")
        if self.r_rule is not None and not _R_RULE.fullmatch(str(self.r_rule).replace(" ", "")):
            raise refusal("r_rule", self.r_rule, "sqrt(n), log(n) or n, with any factor in front: '0.05*n'")
        if self.subproblem_seconds == 0:
            raise refusal("subproblem_seconds", 0, "a number above 0")
        for name in ("bound", "deterministic", "far_part"):
            if not isinstance(getattr(self, name), bool):
                raise refusal(name, getattr(self, name), "True or False")

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Settings":
        names = [field.name for field in fields(cls)]
        for name in values.keys() - names:
            guesses = difflib.get_close_matches(name, names, 1)
            hint = f"Did you mean {guesses[0]}?" if guesses else f"The settings are {', '.join(names)}."
            raise InputError(f"There is no setting named {name!r}. {hint}")
        if values.get("r") is not None and values.get("r_rule") is not None:
            raise InputError("r (--r) and r_rule (--r-rule) are both given. Leave one out.")
        return cls(**values)

    def described(self) -> dict[str, Any]:
        """The settings as JSON values."""
        return vars(self) | {"optimiser": self.optimiser and name_of(self.optimiser)}

    @property
    def has_search(self) -> bool:
        """False for the methods that only build a first plan."""
        return self.method in ("popmusic", "ilsam")

    @property
    def isolates(self) -> bool:
        """Whether a user's optimiser runs in child processes. One worker is this process, for debugging."""
        return os.name == "posix" and (self.workers != 1 or self.address is not None)

    def budget(self, began: float) -> Budget:
        """The time limit, for a run that began at this `time.monotonic()`."""
        return Budget(deadline=math.inf if self.time_limit is None else began + self.time_limit)

    def for_driver(self, parts: int) -> DriverSettings:
        """r and the variant must be filled in."""
        assert self.r is not None
        assert self.variant is not None
        return DriverSettings(
            size=self.r,
            largest=self.r,
            random_seed=self.seed,
            time_limit=math.inf if self.time_limit is None else self.time_limit,
            max_subproblems=self.most_subproblems(parts),
            refill_queue=self.time_limit is not None,
            gain_requeues_all=self.variant == "slow",
            in_batches=self.deterministic,
            far_part=self.far_part,
            least_gain=self.least_gain or 0.0,
            first_job_seconds=self.subproblem_seconds or math.inf,
            later_job_seconds=self.subproblem_seconds or math.inf,
        )

    def parts_settled(self, width: int, r: int, parts: int, is_thorough: bool = True) -> float:
        """How many parts leave O when a neighbourhood of `width` out of all `parts` brings no gain.

        If a thorough strategy finds no gain, the seed's neighbours would not find one either.
        """
        is_whole = width >= parts and self.time_limit is not None and self.preset != "paper"
        if is_whole or (self.variant == "fast" and is_thorough):
            return math.inf
        # The seeds near a wide neighbourhood's would nearly repeat it.
        return 1 if self.time_limit is not None else 1 + 2 * max(0, width // r - 1)

    def r_for(self, parts: int) -> int | None:
        """r from `r` or `r_rule`; None if neither is set."""
        if self.r is not None or self.r_rule is None:
            return self.r
        rule = _R_RULE.fullmatch(self.r_rule.replace(" ", ""))
        assert rule is not None
        return max(2, round(float(rule[1] or 1) * _GROWTH[rule[2]](max(1, parts))))

    def most_subproblems(self, parts: int) -> float:
        most = math.inf if self.max_subproblems is None else self.max_subproblems
        if self.subproblems_per_part is None:
            return most
        return min(most, math.ceil(round(min(self.subproblems_per_part, 1e15) * parts, 9)))
