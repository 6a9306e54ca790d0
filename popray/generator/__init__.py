"""The generator of synthetic instances, reproducible from a random seed."""

from popray.generator.instance import generate
from popray.generator.settings import FAMILIES, GEOGRAPHIES, TOPOLOGIES

__all__ = ["FAMILIES", "GEOGRAPHIES", "TOPOLOGIES", "generate"]
