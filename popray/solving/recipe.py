"""A problem as a command line or an experiment file names it: a class, a file and parameters."""

import difflib
import hashlib
import inspect
import json
import math
import os
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any

from popray.common.tracebacks import own_traceback
from popray.common.user_code import UserCode, code_behind, files_in, is_local, source_files
from popray.errors import InputError, PoprayError
from popray.popmusic.problem import Problem, require_problem

CVRP = "popray:CVRP"


@dataclass(frozen=True)
class Recipe:
    name: str  # module:Class
    file: Path | None
    best_known: float | None = None

    @classmethod
    def of(cls, name: Any, file: Path | None, best_known: Any = None, root: Path = Path()) -> "Recipe":
        """`name` is module:Class or file.py:Class. The module's folder, or `root`, is added to `sys.path`."""
        module, _, member = str(name).rpartition(":")
        if module.endswith(".py"):
            if not (root / module).is_file():
                raise InputError(
                    f"{root / module} does not exist. Name the file that has the class {member}."
                )
            root, module = (root / module).parent, Path(module).stem
        if not (module and member) or module.startswith(".") or "/" in module:
            raise InputError(f"{name!r} names no problem. Write package.module:Class, or file.py:Class.")
        if name != CVRP and os.path.abspath(root) not in sys.path:
            sys.path.insert(0, os.path.abspath(root))
        if file is not None and not file.exists():
            raise InputError(f"{file} does not exist. Name the file that {member} is to read.")
        return cls(f"{module}:{member}", file, checked_best_known(best_known))

    @property
    def code(self) -> UserCode:
        return UserCode([], {"pyvrp", "vrplib"}) if self.name == CVRP else code_behind(self._module)

    def build(self, parameters: Mapping[str, Any]) -> Problem:
        with self.blaming_its_code():
            maker, given = self._maker(), [] if self.file is None else [self.file]
            self._require_fitting(maker, given, parameters)
            problem = maker(*given, **parameters)
        require_problem(problem)
        return problem

    def origin(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The entries of a run's summary that say how its problem was made."""
        return {"recipe": self.name, "instance": self.file and str(self.file), "parameters": dict(parameters)}

    def fingerprint(self) -> str:
        """A hash of the class's name and the file's contents."""
        return hash_of(self.name, [] if self.file is None else files_in(self.file))

    def code_fingerprint(self) -> str:
        files = source_files(self.code.modules)
        return hash_of(list(files), files.values())

    @contextmanager
    def blaming_its_code(self) -> Iterator[None]:
        """Turn an exception that passed through the user's code into an error with that traceback."""
        try:
            yield
        except PoprayError:
            raise
        except Exception as error:
            if not (isinstance(error, SyntaxError) or self._is_from_its_code(error)):
                raise
            raise PoprayError(f"{self.name} raised an error.\n{own_traceback(error).rstrip()}") from error

    @property
    def _module(self) -> str:
        return self.name.partition(":")[0]

    def _is_from_its_code(self, error: Exception) -> bool:
        package, frames = self._module.partition(".")[0], traceback.walk_tb(error.__traceback__)
        return any(
            is_local(Path(names["__file__"])) or names["__name__"].partition(".")[0] == package != "popray"
            for names in (frame.f_globals for frame, _ in frames)
            if names.get("__file__")
        )

    def _maker(self) -> Any:
        try:
            found = import_module(self._module)
        except ModuleNotFoundError as error:
            remedy = "Install it; with `popray submit`, add --install."
            if f"{self._module}.".startswith(f"{error.name}."):
                remedy = "Run the command in the folder that has it, or write its path: folder/file.py:Class."
            raise InputError(f"{self.name} needs the module {error.name}. {remedy}") from None
        try:
            maker = reduce(getattr, self.name.partition(":")[2].split("."), found)
        except AttributeError:
            maker = None
        if not callable(maker):
            problems = [name for name, value in vars(found).items() if hasattr(value, "merge")]
            has = f"It has {', '.join(problems)}." if problems else "Name one that follows docs/problems.md."
            raise InputError(f"{found.__file__} has no class {self.name.partition(':')[2]}. {has}")
        return maker

    def _require_fitting(self, maker: Any, given: list[Path], parameters: Mapping[str, Any]) -> None:
        try:
            (signature := inspect.signature(maker)).bind(*given, **parameters)
        except ValueError:  # a compiled class has no signature
            return
        except TypeError as error:
            known = list(signature.parameters)[len(given) :]
            unknown = sorted(parameters.keys() - set(known))
            guesses = difflib.get_close_matches(unknown[0], known, 1) if unknown else []
            remedy = (
                f"Did you mean {guesses[0]}?" if guesses else "Give it FILE first, then --param NAME=VALUE."
            )
            takes = ", ".join(signature.parameters) or "nothing"
            raise InputError(f"{self.name} takes {takes}: {error}. {remedy}") from None


def checked_best_known(given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"best_known (--best-known) is {given!r}. Make it a cost, as a number.")
    return float(given)


def fingerprint_of(parameters: Mapping[str, Any]) -> str:
    """A hash of the parameters, and of the contents of any files that they name."""
    named = (value for value in parameters.values() if isinstance(value, str))
    return hash_of(parameters, map(Path, filter(os.path.isfile, named)))


def hash_of(value: Any, files: Iterable[Path]) -> str:
    digest = hashlib.sha256(json.dumps(value, sort_keys=True).encode())
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
