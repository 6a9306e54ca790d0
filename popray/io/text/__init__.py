"""Text as people save it: compression, encodings, CSV dialects, numbers and names."""
