"""popray plans a content delivery network at least cost."""
