"""A hash of all that decides what a user's object does: its state, its code, and what that code refers to."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from popray.common.user_code import is_local, module_of

_PLAIN = (type(None), bool, int, float, complex, str, bytes)


def definition_of(root: Any) -> str:
    """The same in every process. Code in installed libraries counts by its name alone."""
    digest, waiting, package = hashlib.sha256(), [root], module_of(root).partition(".")[0]
    seen: dict[int, tuple[int, Any]] = {}  # keeps each object alive, so that its id is not reused
    while waiting:
        if type(value := waiting.pop()) in _PLAIN:
            digest.update(f"{value!a},".encode())
        elif id(value) in seen:
            digest.update(f"@{seen[id(value)][0]},".encode())
        else:
            if type(value) is not tuple:
                seen[id(value)] = len(seen), value
            waiting += (contents := [*_contents(value, package)])
            digest.update(f"{type(value).__name__}({len(contents)})".encode())
    return digest.hexdigest()


def _contents(value: Any, package: str) -> Any:
    if type(value) in (tuple, list):
        return value
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        if value.dtype.names:  # the bytes between a record's fields are arbitrary
            return [value[name] for name in value.dtype.names]
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, cKDTree):  # its pickle holds addresses
        return [value.data]
    if isinstance(value, ModuleType | type | FunctionType):
        return _code_of(value) if _is_the_users(value, package) else [value.__name__]
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if module_of(type(value)).startswith("popray.") and hasattr(value, "__dict__"):
        return [item for item in vars(value).items() if not item[0].startswith("_")]
    for wrapped in ("py_func", "__wrapped__", "fget"):  # compiled, decorated, or a property
        if callable(inner := getattr(value, wrapped, None)):
            return [inner]
    try:
        pickled = value.__reduce_ex__(4)
    except Exception:  # such as a lock or an open file
        return []
    return [list(part) if isinstance(part, Iterator) else part for part in pickled]


def _is_the_users(code: Any, package: str) -> bool:
    module = sys.modules.get(name := module_of(code))
    if name.partition(".")[0] == package and package not in ("popray", "builtins"):
        return True
    if name == "__main__" and not isinstance(code, ModuleType):  # even if a library's script ran it
        return True
    if file := getattr(module, "__file__", None):
        return is_local(Path(file))
    # It is built in, or else it was typed into an interpreter.
    return not isinstance(code, ModuleType) and not hasattr(module, code.__name__)


def _code_of(code: ModuleType | type | FunctionType) -> Any:
    if isinstance(code, ModuleType):
        return [item for item in vars(code).items() if not item[0].startswith("__")]
    if isinstance(code, type):
        members = vars(code).items()
        return [*code.__bases__, *(item for item in members if item[0][:2] != "__" or callable(item[1]))]
    used = [(name, code.__globals__.get(name)) for name in dict.fromkeys(_globals_in(code.__code__))]
    cells = [cell.cell_contents for cell in code.__closure__ or ()]
    return code.__code__, code.__defaults__, code.__kwdefaults__, cells, used


def _globals_in(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        yield from _globals_in(inner) if isinstance(inner, CodeType) else ()
