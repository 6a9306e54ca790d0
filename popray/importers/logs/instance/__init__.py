"""From aggregated demand to an instance. `builder` is the entry point."""
