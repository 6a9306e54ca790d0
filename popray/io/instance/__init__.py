"""The instance folder: reading, validating and writing it. `files` is the entry point."""
