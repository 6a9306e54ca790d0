"""A name for a user's function that changes when the function does, so that saved runs can tell."""

import hashlib
from functools import partial
from types import CodeType, FunctionType
from typing import Any


def name_of(function: Any) -> str:
    """Sees its own code and arguments, but not the functions that it calls."""
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    name = getattr(inner, "__qualname__", type(inner).__qualname__)
    return f"{name} {hashlib.sha256(_essence(function).encode()).hexdigest()[:8]}"


def _essence(value: Any, depth: int = 0) -> str:
    """Like `repr`, but with no address or order of a set in it."""
    parts: Any
    if value is None or isinstance(value, str | bytes | int | float):
        return repr(value)
    if depth > 8:
        return ""
    if isinstance(value, set | frozenset):
        return repr(sorted(_essence(item, depth + 1) for item in value))
    if isinstance(value, tuple | list | dict):
        parts = value.items() if isinstance(value, dict) else value
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_consts, value.co_names
    elif isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = value.__code__, value.__defaults__, value.__kwdefaults__, cells
    elif isinstance(value, partial):
        parts = value.func, value.args, value.keywords
    elif hasattr(value, "tobytes"):
        parts = [value.tobytes()]
    elif inner := getattr(value, "py_func", None) or getattr(value, "__func__", None):  # compiled, or bound
        parts = inner, getattr(value, "__self__", None)
    elif callable(value) and not isinstance(value, type):
        parts = type(value).__call__, getattr(value, "__dict__", None)
    else:
        return type(value).__qualname__
    return f"({','.join(_essence(part, depth + 1) for part in parts)})"
