"""The errors in reading logs that a caller may want to tell apart."""

from popray.errors import InputError

SKIP_REMEDY = "To go on without those requests, add --skip-unreadable."


class UnknownFormatError(InputError):
    """A file is in no known format. This is an error only if the user named the file, not its folder."""


class NoDemandError(InputError):
    """The logs can be read, but have no request that counts."""


class AmbiguousLogError(InputError):
    """A file is a log of requests, but would probably be misread. Skipping it would lose demand."""
