"""A command's context, its reply and its exit status."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from popray.cli.interrupts import Interrupts
from popray.cli.streams import print_stderr


class Status(IntEnum):
    DONE = 0
    FAILED = 1  # a plan breaks a rule, or a run failed
    BAD_INPUT = 2
    INTERRUPTED = 130


@dataclass(frozen=True)
class Context:
    began: float  # the command's start, on time.monotonic()
    interrupts: Interrupts


@dataclass(frozen=True)
class Reply:
    """A command's output, as JSON and as text. Commands never write to standard output themselves."""

    data: dict[str, Any]  # for --json
    lines: Sequence[str] = ()  # for people
    status: Status = Status.DONE


def report_error(status: Status, message: str) -> Reply:
    print_stderr(f"error: {message}")
    return Reply({"error": message, "status": status.value}, status=status)
