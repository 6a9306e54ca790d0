"""From a command as it was typed here to the same command as a cluster must run it."""

import argparse
from collections.abc import Collection
from pathlib import Path

from popray.cli import flags
from popray.cli.saving import Destination, run_name
from popray.errors import InputError
from popray.formats.checkpoints import CHECKPOINT
from popray.formats.instances import INSTANCE_FILES, read_instance
from popray.formats.plans import PLAN_FILES
from popray.formats.tables import existing_folder
from popray.formats.uris import Place, Uri
from popray.jobs.entry import EARLIER
from popray.jobs.submission import Order
from popray.settings import Settings

_NOT_FLAGS = {"execute", "json", "instance", "start", "out", "address"}


def order_for(command: str, typed: argparse.Namespace) -> Order:
    """Refuses here and now what can be known here to fail. A URI is left to the cluster, which alone
    may have the credentials for it.
    """
    if getattr(typed, "address", None) is not None:
        raise InputError(f"a submitted {command} runs on the cluster that it is sent to: drop its --address.")
    Settings.of(flags.given(typed, flags.RUN_SETTINGS))
    if not isinstance(typed.out, Uri):
        Destination(typed)
    if not isinstance(typed.instance, Uri):
        read_instance(typed.instance)

    files: dict[str, Path] = {}

    def ship(place: Place, name: str, wanted: Collection[str]) -> str:
        if isinstance(place, Uri):
            return place.text
        files.update({f"{name}/{file}": place / file for file in wanted if (place / file).is_file()})
        return name

    words = [command, ship(typed.instance, "instance", INSTANCE_FILES), "--address=auto", *_flags(typed)]
    if typed.start is not None:
        start = typed.start if isinstance(typed.start, Uri) else existing_folder(typed.start, "plan")
        words.append(f"--start={ship(start, 'start', PLAN_FILES)}")
    if typed.resume:
        ship(typed.out, EARLIER, [CHECKPOINT])
    labels = {
        "command": command,
        "instance": str(typed.instance),
        "name": run_name(typed.instance),
        "out": str(typed.out.absolute()) if isinstance(typed.out, Path) else None,
        "uri": str(typed.out) if isinstance(typed.out, Uri) else None,
    }
    return Order(words, files, typed.out if isinstance(typed.out, Uri) else None, labels)


def _flags(typed: argparse.Namespace) -> list[str]:
    """The flags that mean the same on any machine. Each is named as its value is."""
    return [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in vars(typed).items()
        if name not in _NOT_FLAGS and value is not None and value is not False
    ]
