"""popray's public surface as a flat dict, so that two releases can be compared entry by entry.

    python -m tests.released.surface tests/released/COMMIT/surface.json

records the surface of the installed popray. A key names one promise, such as a parameter, a flag or a JSON
key, and its value holds the details that callers rely on.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import os
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from unittest import mock

import pyarrow.csv
import pyarrow.parquet

import popray
from popray import plots
from popray.cli import main
from popray.cli.parser import build_parser
from tests.cli.fake_head import TOKEN, FakeHead

SAMPLES = Path(__file__).parents[2] / "instances/samples"
REQUIRES = " requires"

# Each runs in one folder, after those before it.
COMMAND_LINES = [
    "generate --servers 6 --periods 5 --contents 4 --requests-per-server 6 --out net",
    "import logs samples/monday.log.gz --period 6h --out logged",
    "import orlib-cap samples/warehouses.txt --out warehouses",
    "import latency samples/pings.csv --out pinged",
    "import topology samples/backbone.gml --out backbone",
    "solve net --workers 1 --max-subproblems 2 --bound --out plan",
    "check net",
    "check net plan",
    "route net plan --out routed",
    "export plan --out actions",
    "bound net",
    "experiment net --seeds 1,2 --workers 1 --max-subproblems 1 --out many",
    "report plan --out plan.html",
    "pmedian samples/cities.csv -p 3 --workers 1 --out sites",
    "forecast samples/week.parquet --disk 500 --spare --out next",
    "replay samples/monday.log.gz --policy lru,popray --warm-up 18h --every 3h --workers 1 --out replayed",
    "check absent",
]
# An experiment's time marks are JSON keys. By default they would depend on how long its runs took.
MARKS = "0.025,0.05,0.15,0.3,0.45,0.6"
# Their keys are sentences or names from the input, not part of the interface.
FREE_KEYS = ("skipped", "assumed", "best", "violation_counts")


def current_surface():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(SAMPLES, "samples")
        return command_outputs() | returned_objects() | library() | command_flags(build_parser(), "popray")


def broken_promises(released, current):
    """A sentence for each entry of `released` that `current` does not keep."""
    broken = []
    for name, promised in released.items():
        if name not in current:
            broken.append(f"{name} is gone")
        elif name.endswith(REQUIRES):
            broken += [f"{name} {more}, which is new" for more in current[name] if more not in promised]
        elif current[name] != promised:
            broken.append(f"{name} was {promised!r} and is now {current[name]!r}")
    return broken


def library():
    surface = {}
    for module in (popray, plots):
        for name in module.__all__:
            surface |= _member(f"{module.__name__}.{name}", getattr(module, name))
    return surface


def _member(name, value):
    if not inspect.isclass(value):
        return {name: "function"} | _parameters(name, value) if callable(value) else {name: "attribute"}
    surface = {name: "class"}
    if issubclass(value, BaseException):
        surface |= {f"{name} is a {base.__name__}": True for base in value.__mro__[1:]}
    if inspect.isfunction(value.__init__) and value.__init__.__module__ != "typing":
        surface |= _parameters(name, value)
    own = [base for base in value.__mro__ if base.__module__.startswith("popray")]
    for attribute in {key for base in own for key in [*vars(base), *inspect.get_annotations(base)]}:
        if not attribute.startswith("_"):
            member = getattr(value, attribute, None)
            surface |= _member(f"{name}.{attribute}", member if inspect.isroutine(member) else None)
    return surface


def _parameters(name, function):
    surface, required = {}, []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        key = f"{name}({parameter.name})"
        surface[key] = True
        if parameter.kind is not parameter.KEYWORD_ONLY:
            surface[f"{key} position"] = position
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        elif isinstance(parameter.default, str | int | float):
            surface[f"{key} default"] = repr(parameter.default)
    return surface | {name + REQUIRES: required}


def returned_objects():
    """The attributes of what the functions return, which `__all__` does not always name."""
    instance, seen = popray.read_instance("backbone"), []
    result = popray.solve("net", workers=1, max_subproblems=1, optimiser=lambda given, *_: seen.append(given))
    objects = {
        "instance": instance,
        **{f"instance.{name}": getattr(instance, name) for name in ("costs", "servers", "contents")},
        **{f"instance.{name}": getattr(instance, name) for name in ("requests", "latency", "replicas")},
        "solve()": result,
        "solve().settings": result.settings,
        "route()": popray.route("net", "plan"),
        "import_latency()": popray.import_latency("samples/pings.csv"),
        "neighbourhood": seen[0],
        "pmedian": popray.PMedian([[0, 0], [1, 1], [2, 2]], 2),
    }
    surface = {}
    for name, value in objects.items():
        fields = (
            [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        )
        is_settings = name.endswith("settings")  # its fields are `solve`'s keywords; its methods are internal
        attributes = fields if is_settings else dir(value)
        surface |= {f"{name}.{attribute}": True for attribute in attributes if not attribute.startswith("_")}
    return surface


def command_flags(parser, command):
    surface, required, position = {}, [], 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                surface |= command_flags(subparser, f"{command} {name}")
            continue
        position += not action.option_strings
        for flag in action.option_strings or [f"argument {position}"]:
            surface[f"{command} {flag}"] = "switch" if action.nargs == 0 else "takes a value"
            surface |= {f"{command} {flag} {choice}": True for choice in action.choices or ()}
            if isinstance(action.default, str) and action.default != argparse.SUPPRESS:
                surface[f"{command} {flag} default"] = action.default
            required += [flag] if action.required else []
    return surface | {command + REQUIRES: required}


def command_outputs():
    """The JSON keys that the commands print, and the files and columns that they write."""
    surface = {}
    for line in COMMAND_LINES:
        surface |= _json_keys(f"popray {line} --json: ", _run(line))
    head_settings = {"RAY_AUTH_TOKEN": TOKEN, "no_proxy": "*"}
    with FakeHead() as head, mock.patch.dict(os.environ, head_settings):
        threading.Thread(target=head.serve_forever, args=[0.01], daemon=True).start()
        submitted = _run(f"submit --address {head.url} --detach -- solve net --out far")
        surface |= _json_keys("popray submit --detach --json: ", submitted)
        for action in ("status", "logs", "stop"):
            answer = _run(f"job {action} {submitted['id']} --address {head.url}")
            surface |= _json_keys(f"popray job {action} --json: ", answer)
        head.shutdown()
    for folder in ("plan", "routed", "actions", "many", "sites", "replayed", "replayed/lru"):
        for path in sorted(Path(folder).glob("*.*")):
            surface[f"file {path.as_posix()}"] = True
            surface |= {f"file {path.as_posix()}: {column}": True for column in _columns(path)}
    return surface


def _run(line):
    command, *words = line.split()
    words = ["--json", *words] if command == "submit" else [*words, "--json"]
    words += ["--marks", MARKS] if command == "experiment" else []
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main([command, *words])
    return json.loads(out.getvalue())


def _json_keys(prefix, value):
    if isinstance(value, list):
        return {key: True for item in value for key in _json_keys(prefix, item)}
    keys = {}
    for key, item in value.items() if isinstance(value, dict) else ():
        keys |= {prefix + key: True} | ({} if key in FREE_KEYS else _json_keys(f"{prefix}{key}.", item))
    return keys


def _columns(path):
    readers = {".csv": pyarrow.csv.read_csv, ".parquet": pyarrow.parquet.read_table}
    return readers[path.suffix](path).column_names if path.suffix in readers else []


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(current_surface(), indent=0, sort_keys=True) + "\n")
