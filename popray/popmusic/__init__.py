"""POPMUSIC itself. Knows nothing of content delivery or of Ray."""
