"""The settings of one run. `docs/commands.md` describes each."""

import difflib
import math
import re
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from popray.errors import InputError

METHODS = ("popmusic", "ilsam", "hnh", "lru")
PRESETS = ("paper",)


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

    def __post_init__(self) -> None:
        self._number("time_limit")
        self._whole("max_subproblems", 0)
        self._whole("seed", 0, optional=False)
        self._whole("workers", 1)
        self._address()
        self._whole("r", 1)
        self._whole("iterations", 1)
        self._one_of("method", METHODS)
        self._one_of("preset", (None, *PRESETS))
        for name in ("bound", "deterministic"):
            if not isinstance(getattr(self, name), bool):
                raise _refusal(name, getattr(self, name), "True or False")

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Settings":
        names = [field.name for field in fields(cls)]
        for name in values.keys() - names:
            guesses = difflib.get_close_matches(name, names, 1)
            hint = f"Did you mean {guesses[0]}?" if guesses else f"The settings are {', '.join(names)}."
            raise InputError(f"There is no setting named {name!r}. {hint}")
        return cls(**values)

    def _number(self, name: str) -> None:
        value = getattr(self, name)
        if value is None:
            return
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
            raise _refusal(name, value, "a finite number, 0 or more")
        object.__setattr__(self, name, float(value))

    def _whole(self, name: str, least: int, optional: bool = True) -> None:
        value = getattr(self, name)
        if value is None and optional:
            return
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise _refusal(name, value, f"a whole number, {least} or more")
        object.__setattr__(self, name, int(value))

    def _address(self) -> None:
        if self.address is not None and not re.fullmatch(r"auto|([\w.-]+|\[[\w:]+\]):\d+", str(self.address)):
            raise InputError(  # without the value: a URL can hold a password
                "address (--address) must be auto, or the head's HOST:PORT as `ray start` printed it. "
                "For a dashboard's URL, use `popray submit`."
            )

    def _one_of(self, name: str, choices: tuple[str | None, ...]) -> None:
        if getattr(self, name) not in choices:
            raise _refusal(
                name, getattr(self, name), " or ".join(repr(choice) for choice in choices if choice)
            )


def _refusal(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} (--{name.replace('_', '-')}) is {value!r}. Make it {wanted}.")
