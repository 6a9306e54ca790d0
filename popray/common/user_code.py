"""A user's own modules, as opposed to installed libraries: finding them, and their files."""

import ast
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_CODE_ENDINGS = (".py", ".so", ".dylib", ".pyd", ".dll")
_NOT_THE_USERS = (Path(__file__).parents[1], Path(sysconfig.get_path("stdlib")))


class UserCode(NamedTuple):
    modules: list[Path]  # each a file or a package
    libraries: set[str]  # the other top-level names that they import


def is_local(path: Path) -> bool:
    is_installed = {"site-packages", "dist-packages"}.intersection(path.parts)
    return not (is_installed or any(map(path.is_relative_to, _NOT_THE_USERS)))


def code_behind(module: str) -> UserCode:
    """That module's package, and the local ones that it imports, however indirectly. None of them is run."""
    code, seen = UserCode([], set()), {"popray", "__main__", *sys.stdlib_module_names}
    waiting = [first := module.partition(".")[0]]
    if first == "__main__":  # a script or notebook is not sent itself, since its code is pickled
        waiting = [module_of(value).partition(".")[0] for value in vars(sys.modules[first]).values()]
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if (path := _path_of(name)) is None or not (name == first or is_local(path)):
            code.libraries.add(name)
            continue
        code.modules.append(path)
        for file in source_files([path]).values():
            waiting += _imports_in(file)
    return code


def modules_behind(objects: Iterable[object]) -> list[Path]:
    return sorted({path for name in set(map(module_of, objects)) for path in code_behind(name).modules})


def module_of(value: Any) -> str:
    """The name of the module that defines a function, a class or an object's class."""
    if isinstance(value, partial):
        return module_of(value.func)
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return name if isinstance(name, str) and name else "builtins"


def source_files(modules: Iterable[Path]) -> dict[str, Path]:
    """Their Python and compiled files, by their paths from the folder that they are imported from."""
    return {
        file.relative_to(module.parent).as_posix(): file
        for module in sorted(modules, key=lambda module: module.name)
        for file in files_in(module)
        if file.suffix in _CODE_ENDINGS
    }


def files_in(path: Path) -> list[Path]:
    """The file itself, or all in the folder that are not hidden."""
    found = (file for file in path.rglob("*") if "/." not in f"/{file.relative_to(path).as_posix()}")
    return sorted(filter(Path.is_file, found)) if path.is_dir() else [path]


def _path_of(name: str) -> Path | None:
    with suppress(ImportError, ValueError):
        if (spec := find_spec(name)) is not None:
            folders = [*(spec.submodule_search_locations or ())]
            return Path(folders[0]) if folders else Path(str(spec.origin)) if spec.has_location else None
    return None


def _imports_in(file: Path) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # a compiled file, or one whose import will name the fault
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
