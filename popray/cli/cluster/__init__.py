"""The commands `submit` and `job`, which run the other commands on a Ray cluster."""
