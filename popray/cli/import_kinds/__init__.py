"""One module for each kind of `popray import`.

Each defines `SUMMARY`, `add_arguments(parser)`, `read(arguments) -> Imported` and `describe(imported)`, which
formats what was read as summary rows. Only `read` imports the importer, so that --help is fast.
"""

from popray.cli.import_kinds import hashcode, latency, logs, orlib_cap, topology

KINDS = {
    "logs": logs,
    "latency": latency,
    "topology": topology,
    "orlib-cap": orlib_cap,
    "hashcode": hashcode,
}
