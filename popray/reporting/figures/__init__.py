"""One function for each figure. Those in `popray.plots` draw on a given or new `ax`, and return it."""

from importlib.util import find_spec

from popray.errors import InputError

if find_spec("matplotlib") is None:
    raise InputError(
        "Reports and figures need matplotlib. Install it with `pip install matplotlib`, "
        "or with `pip install '.[plot]'` in popray's folder."
    )
