"""One run on a CDN instance: its defaults, its first plan, its search and its checked result."""
