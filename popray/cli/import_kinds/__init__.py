"""One module for each kind of `popray import`.

Each has the text SUMMARY, `add_arguments(parser)`, `read(arguments) -> Imported` and `describe(imported)`,
which words what was read as rows. Only `read` imports the library, so that --help is instant.
"""

from popray.cli.import_kinds import latency, logs, orlib_cap, topology

KINDS = {
    "logs": logs,
    "latency": latency,
    "topology": topology,
    "orlib-cap": orlib_cap,
}
