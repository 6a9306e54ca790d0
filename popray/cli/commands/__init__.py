"""One module for each command.

Each has the texts SUMMARY, DESCRIPTION and EXAMPLES, `add_arguments(parser)` and
`execute(arguments, context) -> Reply`. Only `execute` imports the library, so that --help is instant.
"""

from popray.cli.commands import (
    bound,
    check,
    experiment,
    export,
    generate,
    import_,
    job,
    pmedian,
    report,
    route,
    solve,
    submit,
)

COMMANDS = {
    "solve": solve,
    "experiment": experiment,
    "report": report,
    "check": check,
    "route": route,
    "export": export,
    "bound": bound,
    "generate": generate,
    "import": import_,
    "pmedian": pmedian,
    "submit": submit,
    "job": job,
}
