"""Subproblems: extracting one from the master, and turning its new placement into a change."""
