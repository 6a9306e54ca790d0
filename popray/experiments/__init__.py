"""Experiments: many runs on one pool of workers, and their summary tables. See `docs/experiments.md`."""
