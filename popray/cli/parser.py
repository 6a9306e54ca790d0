"""The argument parser. Nothing that it imports may be slow: it also answers --help and --version."""

import argparse
from typing import Any, NoReturn

from popray import __version__
from popray.cli.command import Reply
from popray.cli.commands import COMMANDS
from popray.errors import InputError
from popray.formats.uris import without_credentials

DESCRIPTION = """\
Plans a content delivery network at least cost: which server holds which content
in each period, and which server answers each request."""

EPILOG = """\
a first session:
  popray generate --servers 20 --out demo     make an instance to try
  popray solve demo --out demo-plan           find a cheap plan for it
  popray check demo demo-plan                 verify and price that plan
  popray report demo-plan                     see it as an HTML page

`popray COMMAND --help` has more examples. Every command takes --json.

exit status:
  0 done   1 a plan breaks a rule, or a run failed   2 bad input   130 interrupted"""


class Answered(Exception):
    """The arguments asked for help or the version, so no command runs."""

    def __init__(self, reply: Reply) -> None:
        self.reply = reply


class _Parser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, so that every answer leaves by one door."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break a script when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.color = False  # newer Pythons colour the help, and popray shows control characters as text

    def print_help(self, file: object = None) -> NoReturn:
        text = self.format_help()
        raise Answered(Reply({"help": text}, text.splitlines()))

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{without_credentials(message)} (see `{self.prog} --help`)")


class _Version(argparse.Action):
    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise Answered(Reply({"version": __version__}, [f"popray {__version__}"]))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="popray", description=DESCRIPTION, epilog=EPILOG)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name, help=module.SUMMARY, description=module.DESCRIPTION, epilog=module.EXAMPLES
        )
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object on standard output")
        command.set_defaults(execute=module.execute)
    return parser
