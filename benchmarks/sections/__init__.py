"""Each section has `trials`, which measure, and `blocks`, which make text of their results."""
