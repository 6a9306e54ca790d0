"""popray generate"""

import argparse

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.common.version import __version__
from popray.reporting import summary_rows

SUMMARY = "generate a synthetic instance of any size"
DESCRIPTION = """\
Generates an instance with Zipf popularity that varies by region, and contents that
are published and withdrawn over time. The same flags give the same instance.

families, by the constraint that binds:
  roomy      none: there is disk and bandwidth to spare
  disk       each server holds only part of the catalogue (the default)
  tight      disk and bandwidth
  flash      a flash crowd requests one new content
  catalogue  a CDN operator's day: one origin and a long tail of contents"""
EXAMPLES = """\
examples:
  popray generate --servers 20 --out demo
  popray generate --servers 100 --family flash --seed 3 --out crowd
  popray generate --servers 30 --prices --rules --out priced
  popray generate --servers 2000 --latency coordinates --format parquet --out large"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser, "the instance")
    add("--servers N", int, "how many servers", required=True)
    flags.add_demand_flags(add)
    add("--topology NAME", str, "the links: nearest, scale-free, small-world or tree (default: nearest)")
    add("--geography NAME", str, "how sites are placed: clustered or uniform (default: clustered)")
    add("--latency NAME", str, "varying (by period), static, or coordinates (default: the family's)")
    add("--bandwidth-factor X", float, "multiply bandwidths by X, such as 0.3 for an outage (default: 1)")
    add("--bandwidth-region NAME", str, "which servers that applies to: all, east or west (default: all)")
    add("--prices", bool, "add prices of storage, egress and night copies", default=None)
    add("--rules", bool, "add numbers of replicas, pins, bans, maintenance and limits on delay", default=None)
    flags.add_output_flags(parser, "csv", "parquet")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.generator import generate
        from popray.io.instance.generated import GENERATED, write_generated

    GENERATED.check(arguments.out, arguments.force)
    settings = flags.given(arguments, *flags.OUTPUT)
    instance = generate(**settings)
    context.interrupts.hold()
    given_flags = " ".join(
        f"--{name.replace('_', '-')}" + ("" if value is True else f" {value}")
        for name, value in settings.items()
    )
    command = f"popray generate {given_flags} (version {__version__})"
    write_generated(instance, arguments.out, arguments.format, arguments.force, command)
    return Reply(
        {"folder": str(arguments.out), "instance": summary_rows.sizes(instance), "settings": settings},
        [f"Wrote {arguments.out}: {summary_rows.size_of(instance)}."],
    )
