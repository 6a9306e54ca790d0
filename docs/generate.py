"""`python docs/generate.py` writes commands.md and library.md from the code."""

import argparse
import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import popray
from popray import plots
from popray.cli.parser import build_parser

_NOTICE = "<!-- Written by docs/generate.py. Change the code, and run that. -->"
_PARTS = re.compile("server|median|route|customer")  # each problem's word for a part
_COMMANDS = """# Commands

Each flag is explained once, under the first command that has it. `popray COMMAND --help` has examples, and
every command takes `--json`. [Runs and their output](outputs.md) says what they write.
A flag that counts servers counts the parts of another problem, such as medians.
For `cvrp`, r counts customers."""
_LIBRARY = """# Python library

These are in `popray`, with `__version__`. A function takes [its command's flags](commands.md) as keywords,
and a folder for an instance or a plan. The library prints nothing, installs no signal handlers, and
uses your Ray session if one is open. A search's `callback` gets a `Progress` at each gain and each second,
and stops it by returning `True`. After that or a `KeyboardInterrupt`, it returns its best plan. `checkpoint`
names a file to resume from, `pool` takes `Workers`, and `optimiser` is [your own](problems.md)."""


def commands_page() -> str:
    lines, explained_at = [_NOTICE, _COMMANDS], dict[tuple[str, str], str]()
    for name, summary, actions in _commands(build_parser()):
        own, shared = [], dict[str, list[str]]()
        for action in actions:
            flag, text = action.option_strings[-1], (action.help or "").replace("%%", "%")
            if (first := explained_at.setdefault((flag, _PARTS.sub("part", text)), name)) == name:
                value = "|".join(map(str, action.choices)) if action.choices else action.metavar
                own.append(f"- `{' '.join(filter(None, [flag, action.nargs != 0 and value]))}`: {text}")
            else:
                shared.setdefault(first, []).append(f"`{flag}`")
        own += [f"- as for `{first}`: {', '.join(flags)}" for first, flags in shared.items()]
        lines += [f"## {name}", f"{summary[0].upper()}{summary[1:]}.", "\n".join(own)]
    return "\n\n".join(filter(None, lines)) + "\n"


def _commands(
    parser: argparse.ArgumentParser, path: str = ""
) -> Iterator[tuple[str, str, list[argparse.Action]]]:
    for group in (one for one in parser._actions if isinstance(one, argparse._SubParsersAction)):
        for choice in group._choices_actions:
            name, command = f"{path} {choice.dest}".strip(), group.choices[choice.dest]
            if below := list(_commands(command, name)):
                yield from below
                continue
            words = " ".join(
                str(one.metavar or one.dest) for one in command._actions if not one.option_strings
            )
            flags = [
                one for one in command._actions if one.option_strings and one.dest not in ("help", "json")
            ]
            summary = f"{choice.help}: `popray {name} {words}`" if words else str(choice.help)
            yield name, summary, [one for one in flags if one.help != argparse.SUPPRESS]


def library_page() -> str:
    named = {name: getattr(popray, name) for name in popray.__all__ if not name.startswith("_")}
    sections = {
        "Functions": {name: one for name, one in named.items() if inspect.isfunction(one)},
        "Classes": {name: one for name, one in named.items() if inspect.isclass(one)},
        "Plots": {f"plots.{name}": getattr(plots, name) for name in plots.__all__},
    }
    lists = (
        f"## {title}\n\n" + "\n".join(map(_entry, some, some.values())) for title, some in sections.items()
    )
    return "\n\n".join([_NOTICE, _LIBRARY, *lists]) + "\n"


def _entry(name: str, thing: Any) -> str:
    summary = " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())
    if inspect.isfunction(thing):
        return f"- `{name}({_parameters(thing)})`: {summary}"
    members = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    for base in (base for base in thing.__mro__ if base.__module__.startswith("popray")):
        members += [
            key + "()" * inspect.isfunction(one) for key, one in vars(base).items() if key not in members
        ]
    listed = ", ".join(f"`{member}`" for member in dict.fromkeys(members) if not member.startswith("_"))
    if issubclass(thing, Exception) or name == "Problem":  # problems.md has the protocol
        return f"- `{name}`: {summary}"
    if "__init__" in vars(thing) and not dataclasses.is_dataclass(thing):  # users make these themselves
        return f"- `{name}({_parameters(thing)})`: {summary}"
    return f"- `{name}`: {summary} It has {listed}."


def _parameters(function: Any) -> str:
    """Keywords that are flags of the command with the same name are left to that page."""
    commands = {name.replace(" ", "_"): actions for name, _, actions in _commands(build_parser())}
    flags = {action.dest for action in commands.get(function.__name__, ())}
    parameters = inspect.signature(function).parameters.values()
    named = [
        one.name
        for one in parameters
        if one.kind is not one.VAR_KEYWORD and not (one.kind is one.KEYWORD_ONLY and one.name in flags)
    ]
    return ", ".join(named + ["…"] * (len(named) < len(parameters)))


PAGES = {"commands.md": commands_page, "library.md": library_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(__file__).with_name(page).write_text(write(), encoding="utf-8")
