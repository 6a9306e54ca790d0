"""The argument parser. Nothing that it imports may be slow: it also answers --help and --version."""

import argparse
from typing import NoReturn

from popray.cli.argument_parser import EarlyReply, RaisingParser, add_commands
from popray.cli.cluster import job, submit
from popray.cli.command import Reply
from popray.cli.commands import (
    apply,
    bound,
    check,
    cvrp,
    experiment,
    export,
    forecast,
    generate,
    import_,
    inventory,
    optimise,
    pmedian,
    replay,
    report,
    route,
    solve,
    tradeoff,
    turn,
)
from popray.common.version import __version__

COMMANDS = {
    "solve": solve,
    "forecast": forecast,
    "replay": replay,
    "inventory": inventory,
    "apply": apply,
    "turn": turn,
    "experiment": experiment,
    "tradeoff": tradeoff,
    "report": report,
    "check": check,
    "route": route,
    "export": export,
    "bound": bound,
    "generate": generate,
    "import": import_,
    "pmedian": pmedian,
    "cvrp": cvrp,
    "optimise": optimise,
    "submit": submit,
    "job": job,
}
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


class _Version(argparse.Action):
    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise EarlyReply(Reply({"version": __version__}, [f"popray {__version__}"]))


def build_parser() -> argparse.ArgumentParser:
    parser = RaisingParser(prog="popray", description=DESCRIPTION, epilog=EPILOG)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    add_commands(parser, COMMANDS)
    return parser
