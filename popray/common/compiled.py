"""How the package uses numba: three decorators, and a cache of machine code.

Compiled code never allocates. Python makes every array and passes them in a few NamedTuples. That lets us
switch off numba's reference counting, which costs two atomic operations per array of a tuple at each call.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from popray.common.locks import lock_if_possible
from popray.common.numba_pipelines import ir_only_compiler, kernel_compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # its annotations lack the options that we use
_config: Any = numba.config
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (popray\.\S+) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# True while several processes compile side by side. Each kernel is then compiled by the first to need it.
shares_compiling = ContextVar("shares_compiling", default=False)


def record(**fields: Any) -> np.dtype:
    """A structured dtype. Compiled code reads its fields as attributes."""
    return np.dtype(list(fields.items()), align=True)


def inner(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    compiled = _njit(no_cpython_wrapper=True, pipeline_class=ir_only_compiler(), **_OPTIONS)(function)
    resolve = compiled.get_call_template
    # Left to itself, numba compiles a copy for each constant argument and each width of integer.
    compiled.get_call_template = lambda arguments, named: resolve(tuple(map(_plain, arguments)), named)
    return cast(Function, compiled)


def _plain(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind != numba.uint64 else kind


def view(function: Function) -> Function:
    """Like `inner`, but inlined. Only an inlined function may return a slice of an array."""
    return cast(Function, _njit(inline="always", **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code between runs."""
    users_choice = _config.CACHE_LOCATOR_CLASSES
    _config.CACHE_LOCATOR_CLASSES = f"{__name__}.{_Locator.__name__}"  # read once, by the decorator
    try:
        compiled = _njit(cache=True, pipeline_class=kernel_compiler(), **_OPTIONS)(function)
    finally:
        _config.CACHE_LOCATOR_CLASSES = users_choice
    compiled.compile = partial(_compile_in_turn, compiled.compile, function)
    return cast(Function, compiled)


def _compile_in_turn(compile_: Callable[[Any], Any], function: Callable[..., Any], signature: Any) -> Any:
    if not shares_compiling.get():
        return compile_(signature)
    with lock_if_possible(cache_folder() / f"{function.__module__}.{function.__name__}.lock"):
        return compile_(signature)  # which loads it, if another process has compiled it meanwhile


class _Locator:
    """Tells numba to cache a kernel under a hash of its source, so that copies of a release share it."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._function, self._py_file = function, file

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder() / self.get_source_stamp())

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> str:
        return source_hash(self._function.__module__)

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


@cache
def cache_folder() -> Path:
    """The cache of machine code: the first writable one of the usual places, never the installed package."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("POPRAY_CACHE_DIR") or Path(base, "popray"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _private_temporary_folder()
    return folder


def _private_temporary_folder() -> Path:
    # The cache holds code that will be run, so a folder that somebody else made will not do.
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"popray-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="popray-cache-"))


@cache
def source_hash(module: str) -> str:
    """A hash of a module and of all that it imports from the package. Numba watches only the one file."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(source_files(module)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def source_files(module: str) -> set[Path]:
    """The file of a module, and those that it imports from the package, directly or not."""
    found, pending = set(), [module]
    while pending:
        name = pending.pop()
        if (path := _source_file(name)) and path not in found:
            found.add(path)
            pending += _imported_names(path)
    return found


@cache
def _imported_names(path: Path) -> list[str]:
    """Each `from M import N` gives M and M.N, since N may be a module too."""
    names = []
    for module, imported in _IMPORT.findall(path.read_text(encoding="utf-8")):
        names += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", imported))]
    return names


@cache
def _source_file(module: str) -> Path | None:
    stem = _PACKAGE.joinpath(*module.split(".")[1:])
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.exists()), None)
