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

_GENERATOR_KEYWORDS = (
    "servers",
    "seed",
    "family",
    "contents",
    "periods",
    "requests_per_server",
    "topology",
    "geography",
    "latency",
    "bandwidth_factor",
    "bandwidth_region",
    "prices",
    "rules",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the instance").add_argument
    add("--servers", metavar="N", type=int, required=True, help="how many servers")
    add("--seed", metavar="N", type=int, help="the random seed (default: 0)")
    add("--family", metavar="NAME", help="one of the families above")
    add("--contents", metavar="N", type=int, help="how many contents (default: the family's)")
    add("--periods", metavar="N", type=int, help="how many periods (default: the family's)")
    add("--requests-per-server", metavar="N", type=int, help="total over all periods (default: the family's)")
    add(
        "--topology",
        metavar="NAME",
        help="the graph of links: nearest (default), scale-free, small-world or tree",
    )
    add("--geography", metavar="NAME", help="how sites are placed: clustered (default) or uniform")
    add(
        "--latency",
        metavar="NAME",
        help="varying (by period), static, or coordinates for no table of links (default: the family's)",
    )
    add(
        "--bandwidth-factor",
        metavar="X",
        type=float,
        help="multiply bandwidths by X, such as 0.3 for an outage",
    )
    add(
        "--bandwidth-region",
        metavar="NAME",
        help="where: all (default), or the east or west half of the servers",
    )
    add("--prices", action="store_const", const=True, help="add prices of storage, egress and night copies")
    add(
        "--rules",
        action="store_const",
        const=True,
        help="add numbers of replicas, pins, bans, maintenance and limits on delay",
    )
    flags.add_output_flags(parser, format="csv")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.generator import generate
        from popray.io.instance.generated import GENERATED, write_generated

    GENERATED.check(arguments.out, arguments.force)
    settings = flags.given(arguments, _GENERATOR_KEYWORDS)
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
