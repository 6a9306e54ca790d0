"""The master plan that the driver holds, and merging a change into it."""
