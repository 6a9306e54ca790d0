"""The optimisers of one subproblem, and the incremental state that they share."""
