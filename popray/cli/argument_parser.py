"""An argparse parser that raises instead of exiting, and the function that adds commands to it."""

import argparse
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NoReturn

from popray.cli.command import Reply
from popray.errors import InputError
from popray.io.folders.uris import without_credentials


class EarlyReply(Exception):
    """Raised for --help and --version, which have a reply but run no command."""

    def __init__(self, reply: Reply) -> None:
        self.reply = reply


class RaisingParser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, so that `dispatch` writes all output and honours --json."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break a script when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.color = False  # newer Pythons colour the help, and popray would print the codes escaped
        self.add_argument("--json", action="store_true", help="print one JSON object on standard output")

    def print_help(self, file: object = None) -> NoReturn:
        text = self.format_help()
        raise EarlyReply(Reply({"help": text}, text.splitlines()))

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{without_credentials(message)} (see `{self.prog} --help`)")


def add_commands(parser: argparse.ArgumentParser, modules: Mapping[str, ModuleType]) -> None:
    """`modules` maps each command's name to its module, as `popray.cli.commands` describes it."""
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in modules.items():
        command = commands.add_parser(
            name, help=module.SUMMARY, description=module.DESCRIPTION, epilog=module.EXAMPLES
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
