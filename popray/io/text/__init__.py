"""Low-level text input: compression, encodings, CSV dialects, number formats and names."""
