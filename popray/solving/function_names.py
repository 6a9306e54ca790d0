"""Naming a user's function by a hash of its code, so that a saved run can tell when it has changed."""

import hashlib
from functools import partial
from types import CodeType, FunctionType
from typing import Any


def name_of(function: Any) -> str:
    """The hash covers its code and bound arguments, but not the functions that it calls.

    An argument that is an object of the user's own class counts by the name of that class alone.
    """
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    name = getattr(inner, "__qualname__", type(inner).__qualname__)
    return f"{name} {hashlib.sha256(_stable_repr(function).encode()).hexdigest()[:8]}"


def _stable_repr(value: Any, depth: int = 0) -> str:
    """Like `repr`, but the same in every process: it has no addresses, and sets are sorted."""
    parts: Any
    if value is None or isinstance(value, str | bytes | int | float):
        return repr(value)
    if depth > 8:
        return ""
    if isinstance(value, set | frozenset):
        return repr(sorted(_stable_repr(item, depth + 1) for item in value))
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
    return f"({','.join(_stable_repr(part, depth + 1) for part in parts)})"
