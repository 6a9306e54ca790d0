"""One module for each command.

Each has the texts SUMMARY, DESCRIPTION and EXAMPLES, `add_arguments(parser)` and
`execute(arguments, context) -> Reply`. Only `execute` imports the library, so that --help is instant.
"""
