"""The two reasons for not reading a file. They differ in what happens if it was found in a folder."""

from popray.errors import InputError

SKIP_REMEDY = "To go on without those requests, add --skip-unreadable."


class UnknownFormatError(InputError):
    """A file is in no known format. This is an error only if the user named the file, not its folder."""


class AmbiguousLogError(InputError):
    """A file is a log of requests, but would probably be misread. Skipping it would lose demand."""
