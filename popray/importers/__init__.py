"""Other people's files, read as instances."""
