"""ILSAM: iterated local search with adaptive memory, on one subproblem."""
