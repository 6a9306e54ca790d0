"""The generator of synthetic instances, reproducible from a random seed."""

from popray.generator.instance import generate

__all__ = ["generate"]
