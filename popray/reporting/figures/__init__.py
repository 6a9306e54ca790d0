"""One function for each figure. Each draws on the `ax` that it is given, or a new one, and returns it."""

from importlib.util import find_spec

from popray.errors import InputError

if find_spec("matplotlib") is None:
    raise InputError(
        "Reports and figures need matplotlib. Install it with `pip install matplotlib`, "
        "or with `pip install '.[plot]'` in popray's folder."
    )
