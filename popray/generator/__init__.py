"""Seeded instances of any size."""

from popray.generator.build import generate
from popray.generator.recipe import FAMILIES, GEOGRAPHIES, LATENCIES, TOPOLOGIES

__all__ = ["FAMILIES", "GEOGRAPHIES", "LATENCIES", "TOPOLOGIES", "generate"]
