"""A plan in the form that an operator applies: a schedule of copies and deletions, and routing weights."""
