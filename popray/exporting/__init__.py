"""A plan as an operator acts on it: a schedule of copies and deletions, and routing weights."""
