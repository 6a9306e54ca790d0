"""Capacitated vehicle routing with PyVRP. It uses only popray's public names, so it can be copied."""

from importlib.util import find_spec

from popray import InputError

if not (find_spec("pyvrp") and find_spec("vrplib")):
    raise InputError(
        "Vehicle routing needs pyvrp and vrplib. Install them with `pip install '.[cvrp]'` in popray's "
        "folder; with `popray submit`, add --install."
    )
