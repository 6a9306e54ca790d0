"""The content delivery problem: its data, its cost and rules, and the search for a cheap plan."""
