"""POPMUSIC itself, for any `Problem`. It knows nothing of content delivery or of Ray."""
