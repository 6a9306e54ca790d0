"""Runs a command, and turns its reply or any exception into output and an exit status."""

import sys
import traceback
import warnings

from popray.cli.argument_parser import EarlyReply
from popray.cli.command import Context, Reply, Status, report_error
from popray.cli.interrupts import Interrupts
from popray.cli.parser import build_parser
from popray.cli.streams import as_json, print_stderr, reserved_stdout, write
from popray.common.formatting import printable
from popray.errors import InputError, PoprayError, PoprayWarning


def dispatch(argv: list[str] | None, began: float) -> int:
    own_process = argv is None
    words = sys.argv[1:] if argv is None else argv
    interrupts = Interrupts()
    with interrupts.installed(permanently=own_process), reserved_stdout(permanently=own_process) as stdout:
        reply = _run_command(words, Context(began, interrupts))
        try:
            if "--json" in words:  # not read from the parser, so that a usage error is in JSON too
                write(stdout, as_json(reply.data))
            elif reply.lines:
                write(stdout, "\n".join(map(printable, reply.lines)))
        except OSError as error:
            print_stderr(f"error: cannot write to standard output: {error.strerror}")
            return Status.FAILED.value
    return reply.status.value


def _run_command(words: list[str], context: Context) -> Reply:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", PoprayWarning)
            warnings.showwarning = _show_warning
            arguments = build_parser().parse_args(words)
            return arguments.execute(arguments, context)
    except EarlyReply as early:
        return early.reply
    except (Exception, KeyboardInterrupt) as error:
        context.interrupts.hold()
        return report_error(*_explain(error, context.interrupts.received))


def _explain(error: BaseException, received: bool) -> tuple[Status, str]:
    if isinstance(error, InputError):
        return Status.BAD_INPUT, str(error)
    if isinstance(error, PoprayError):
        return Status.FAILED, str(error)
    # Compiled libraries often wrap a KeyboardInterrupt in an error of their own.
    if received or isinstance(error, KeyboardInterrupt):
        return Status.INTERRUPTED, "interrupted before there was anything to save"
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return Status.FAILED, f"{error.filename}: {cause}" if error.filename else cause
    if isinstance(error, MemoryError):
        return Status.FAILED, "out of memory: use fewer --workers, a smaller instance or a larger machine"
    print_stderr("".join(traceback.format_exception(error)))
    return Status.FAILED, f"a bug in popray ({error!r}); please report it with the traceback above"


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print_stderr("warning: " + "\n  ".join(str(message).splitlines()))
