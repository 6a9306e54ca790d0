"""The search for large catalogues, where disk and bandwidth are priced instead of limited."""
