"""A plan in the form that an operator applies: a schedule, routing weights, and the changes to make now."""
