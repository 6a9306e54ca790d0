"""Figures of a run, an experiment or a replay, and the HTML page that shows them."""
