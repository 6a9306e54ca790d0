"""A lower bound on the cost of every valid plan, by Lagrangian relaxation (see `docs/bound.md`)."""
