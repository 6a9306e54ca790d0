"""From a command as it was typed here to the same command as a cluster must run it."""

import argparse
from collections.abc import Mapping
from pathlib import Path

from popray.cli import flags
from popray.cli.cluster.submittable import SUBMITTABLE
from popray.errors import InputError
from popray.io.folders.uris import Uri
from popray.jobs.cargo import Cargo
from popray.jobs.submission import Order
from popray.run.settings import Settings


def order_for(command: str, typed: argparse.Namespace) -> tuple[Order, bool]:
    """And whether its results may replace those in its --out."""
    if typed.address is not None:
        raise InputError(f"a submitted {command} runs on the cluster that it is sent to: drop its --address.")
    Settings.of(flags.given(typed, flags.RUN_SETTINGS))
    cargo = Cargo()
    packed = SUBMITTABLE[command].pack(typed, cargo)
    words = [command, packed.subject, "--address=auto", *_spelt(packed.flags)]
    uri = typed.out if isinstance(typed.out, Uri) else None
    labels = {
        "command": command,
        "instance": packed.instance,
        "name": packed.name,
        "out": str(typed.out.absolute()) if isinstance(typed.out, Path) else None,
        "uri": None if uri is None else str(uri),
    }
    return Order(words, cargo.files, uri, labels), packed.force


def _spelt(values: Mapping[str, object]) -> list[str]:
    return [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in values.items()
        if value is not None and value is not False
    ]
