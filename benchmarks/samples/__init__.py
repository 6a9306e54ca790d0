"""Synthetic instances and logs, for the examples, the tests and the measurements."""
