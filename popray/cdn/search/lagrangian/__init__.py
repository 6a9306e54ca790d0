"""The Lagrangian search, for large catalogues: disk and bandwidth have prices instead of limits."""
