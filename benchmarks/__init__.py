"""Measurements of popray against rivals and against its quality targets: see `docs/benchmarks.md`."""
