"""The errors that popray raises on purpose. Their text is written for the user."""

from typing import Any


class PoprayError(Exception):
    """A run could not be completed. The command line exits with 1."""


class InputError(PoprayError, ValueError):
    """A file, table or setting is wrong. The text says where, what and the remedy. Exit status 2."""


class NoPlanError(PoprayError):
    """No valid plan was found, though none was proved impossible."""


class SearchFailed(PoprayError):
    """The search could not go on. `result` has the best plan that it had found."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class PoprayWarning(UserWarning):
    """Something is valid but probably not what was meant."""
